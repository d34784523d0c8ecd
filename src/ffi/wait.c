// SPDX-License-Identifier: GPL-2.0
/*
 * Sleeping on the kernel's own hashed wait queues, so that C can do the waking.
 */

#include <linux/sched/signal.h>
#include <linux/wait_bit.h>

#include "helpers.h"

struct waiter {
	struct wait_bit_queue_entry entry;
	bool io;
	/* In jiffies from the start. */
	long timeout;
	unsigned long start;
};

/* Sleeps once, in the state that the task has set. */
static int nap(struct wait_bit_key *key, int state)
{
	struct waiter *w = container_of(key, struct waiter, entry.key);
	long left = w->timeout;

	if (left != MAX_SCHEDULE_TIMEOUT)
		left -= jiffies - w->start;
	if (signal_pending_state(state, current))
		return -EINTR;
	if (left <= 0)
		return -ETIMEDOUT;
	if (w->io)
		io_schedule_timeout(left);
	else
		schedule_timeout(left);
	return 0;
}

int katomic_wait_bit(void *bitmap, int nr, bool lock, unsigned int state, bool io, long timeout)
{
	struct waiter w = { .entry.key = { bitmap, nr }, .io = io, .timeout = timeout, .start = jiffies };
	struct wait_queue_head *queue = bit_waitqueue(bitmap, nr);

	init_wait(&w.entry.wq_entry);
	w.entry.wq_entry.func = wake_bit_function;
	return (lock ? __wait_on_bit_lock : __wait_on_bit)(queue, &w.entry, nap, state);
}

static int wake_var(struct wait_queue_entry *entry, unsigned int mode, int sync, void *arg)
{
	struct waiter *w = container_of(entry, struct waiter, entry.wq_entry);
	struct wait_bit_key *key = arg;

	if (key->flags != w->entry.key.flags || key->bit_nr != w->entry.key.bit_nr)
		return 0;
	return woken_wake_function(entry, mode, sync, arg);
}

/*
 * wait_var_event() tests its condition with the task's state set, so that must
 * not sleep. This notes a wake-up in the entry instead, as wait_woken() does.
 */
int katomic_wait_var(void *var, bool (*done)(void *), void *data, unsigned int state, bool io,
		     long timeout)
{
	struct waiter w = { .io = io, .timeout = timeout, .start = jiffies };
	struct wait_queue_entry *entry = &w.entry.wq_entry;
	struct wait_queue_head *queue = __var_waitqueue(var);
	int err = 0;

	init_wait_var_entry(&w.entry, var, 0);
	entry->func = wake_var;
	add_wait_queue(queue, entry);
	/* Pairs with the waker's barrier: it sees this entry, or we see its change. */
	smp_mb();
	while (!err && !done(data)) {
		set_current_state(state);
		/* Then it does not sleep, but still looks for a signal and at the time. */
		if (READ_ONCE(entry->flags) & WQ_FLAG_WOKEN)
			__set_current_state(TASK_RUNNING);
		err = nap(&w.entry.key, state);
		__set_current_state(TASK_RUNNING);
		smp_store_mb(entry->flags, 0);
	}
	remove_wait_queue(queue, entry);
	/* The time may have run out after the condition came true. */
	return err == -ETIMEDOUT && done(data) ? 0 : err;
}

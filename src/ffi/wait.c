// SPDX-License-Identifier: GPL-2.0
/*
 * Sleeps on the kernel's own hashed wait queues, so that wake_up_bit() and
 * wake_up_var() in C code wake Rust waiters too.
 */

#include <linux/sched/signal.h>
#include <linux/wait_bit.h>

#include "helpers.h"

struct waiter {
	struct wait_bit_queue_entry entry;
	bool io;
	/* The length of the wait in jiffies, counted from @start. */
	long timeout;
	unsigned long start;
};

/* Sleeps once, in the task state that the caller has set. Returns 0, -EINTR or -ETIMEDOUT. */
static int sleep_once(struct wait_bit_key *key, int state)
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
	struct waiter w = {
		.entry.key = { bitmap, nr }, .io = io, .timeout = timeout, .start = jiffies
	};
	struct wait_queue_head *queue = bit_waitqueue(bitmap, nr);

	init_wait(&w.entry.wq_entry);
	w.entry.wq_entry.func = wake_bit_function;
	return (lock ? __wait_on_bit_lock : __wait_on_bit)(queue, &w.entry, sleep_once, state);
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
 * wait_var_event() tests its condition after it has set the task's state, so the
 * condition must not sleep. Here @done runs in TASK_RUNNING and may sleep. As in
 * wait_woken(), a flag in the entry records a wake-up that comes meanwhile.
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
		/* After a wake-up, skip the sleep, but still check for a signal or a timeout. */
		if (READ_ONCE(entry->flags) & WQ_FLAG_WOKEN)
			__set_current_state(TASK_RUNNING);
		err = sleep_once(&w.entry.key, state);
		__set_current_state(TASK_RUNNING);
		smp_store_mb(entry->flags, 0);
	}
	remove_wait_queue(queue, entry);
	/* The time may have run out after the condition came true. */
	return err == -ETIMEDOUT && done(data) ? 0 : err;
}

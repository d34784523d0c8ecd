// SPDX-License-Identifier: GPL-2.0
/*
 * Sleeps on the kernel's own hashed wait queues, so that wake_up_bit() and
 * wake_up_var() in C code wake Rust waiters too.
 */

#include <linux/module.h>
#include <linux/sched/signal.h>
#include <linux/sched/task.h>
#include <linux/slab.h>
#include <linux/wait_bit.h>

#include "helpers.h"

struct waiter {
	struct wait_bit_queue_entry entry;
	bool io;
	/* The length of the wait in jiffies, counted from @start. */
	long timeout;
	unsigned long start;
};

/*
 * Sleeps once, for at most @longest jiffies, in the task state that the caller
 * has set. Returns 0, -EINTR or -ETIMEDOUT.
 */
static int sleep_once(struct waiter *w, int state, long longest)
{
	long left = w->timeout;

	if (left != MAX_SCHEDULE_TIMEOUT)
		left -= jiffies - w->start;
	if (signal_pending_state(state, current))
		return -EINTR;
	if (left <= 0)
		return -ETIMEDOUT;
	if (w->io)
		io_schedule_timeout(min(left, longest));
	else
		schedule_timeout(min(left, longest));
	return 0;
}

static int sleep_on_bit(struct wait_bit_key *key, int state)
{
	return sleep_once(container_of(key, struct waiter, entry.key), state, MAX_SCHEDULE_TIMEOUT);
}

int katomic_wait_bit(void *bitmap, int nr, bool lock, unsigned int state, bool io, long timeout)
{
	struct waiter w = {
		.entry.key = { bitmap, nr }, .io = io, .timeout = timeout, .start = jiffies
	};
	struct wait_queue_head *queue = bit_waitqueue(bitmap, nr);

	init_wait(&w.entry.wq_entry);
	w.entry.wq_entry.func = wake_bit_function;
	return (lock ? __wait_on_bit_lock : __wait_on_bit)(queue, &w.entry, sleep_on_bit, state);
}

/*
 * A task that panics in its condition never leaves the wait queue, which is
 * shared with the whole kernel. So its entry is not on the stack, and keeps both
 * the task and the code of wake_var() from being freed.
 */
struct var_entry {
	struct wait_bit_queue_entry bit;
	/* The kernel waits for this before it frees the module. It can be NULL. */
	struct kobject *module;
};

static int wake_var(struct wait_queue_entry *wq_entry, unsigned int mode, int sync, void *arg)
{
	struct wait_bit_key *ours = &container_of(wq_entry, struct var_entry, bit.wq_entry)->bit.key;
	struct wait_bit_key *key = arg;

	if (key->flags != ours->flags || key->bit_nr != ours->bit_nr)
		return 0;
	return woken_wake_function(wq_entry, mode, sync, arg);
}

/* Returns NULL if there is no memory. It does not enter reclaim, which may be its caller. */
static struct var_entry *join_queue(void *var)
{
	struct var_entry *entry = kmalloc(sizeof(*entry), GFP_NOWAIT);

	if (!entry)
		return NULL;
	init_wait_var_entry(&entry->bit, var, 0);
	entry->bit.wq_entry.func = wake_var;
#ifdef MODULE
	entry->module = kobject_get_unless_zero(&THIS_MODULE->mkobj.kobj);
#else
	entry->module = NULL;
#endif
	get_task_struct(current);
	add_wait_queue(__var_waitqueue(var), &entry->bit.wq_entry);
	/* Pairs with the waker's barrier: it sees this entry, or we see its change. */
	smp_mb();
	return entry;
}

static void leave_queue(void *var, struct var_entry *entry)
{
	remove_wait_queue(__var_waitqueue(var), &entry->bit.wq_entry);
	put_task_struct(current);
	kobject_put(entry->module);
	kfree(entry);
}

/*
 * wait_var_event() tests its condition after it has set the task's state, so the
 * condition must not sleep. Here @done runs in TASK_RUNNING and may sleep. As in
 * wait_woken(), a flag in the entry records a wake-up that comes meanwhile. For
 * as long as there is no memory for the entry, this polls.
 */
int katomic_wait_var(void *var, bool (*done)(void *), void *data, unsigned int state, bool io,
		     long timeout)
{
	struct waiter w = { .io = io, .timeout = timeout, .start = jiffies };
	struct var_entry *entry = join_queue(var);
	int err = 0;

	while (!err && !done(data)) {
		set_current_state(state);
		/* After a wake-up, skip the sleep, but still check for a signal or a timeout. */
		if (entry && READ_ONCE(entry->bit.wq_entry.flags) & WQ_FLAG_WOKEN)
			__set_current_state(TASK_RUNNING);
		err = sleep_once(&w, state, entry ? MAX_SCHEDULE_TIMEOUT : 1);
		__set_current_state(TASK_RUNNING);
		if (entry)
			smp_store_mb(entry->bit.wq_entry.flags, 0);
		else
			entry = join_queue(var);
	}
	if (entry)
		leave_queue(var, entry);
	/* The time may have run out after the condition came true. */
	return err == -ETIMEDOUT && done(data) ? 0 : err;
}

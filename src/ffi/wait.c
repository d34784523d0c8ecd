// SPDX-License-Identifier: GPL-2.0
/*
 * Sleeps on the kernel's own hashed wait queues, so that wake_up_bit() and
 * wake_up_var() in C code wake Rust waiters too.
 */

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
 * Adds the current task to @queue, and returns its entry, or NULL if there is no
 * memory. This does not enter reclaim, from which it may have been called.
 *
 * A task that panics in its condition never removes the entry, and the queue is
 * shared with the whole kernel. So the entry is not on the stack, keeps the task
 * allocated, and has a wake function that is not the module's. That function
 * ignores the key, so the task also wakes for other variables on this queue.
 */
static struct wait_queue_entry *join_queue(struct wait_queue_head *queue)
{
	struct wait_queue_entry *entry = kmalloc(sizeof(*entry), GFP_NOWAIT);

	if (!entry)
		return NULL;
	init_waitqueue_func_entry(entry, woken_wake_function);
	entry->private = get_task_struct(current);
	add_wait_queue(queue, entry);
	/* Pairs with the waker's barrier: it sees this entry, or we see its change. */
	smp_mb();
	return entry;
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
	struct wait_queue_head *queue = __var_waitqueue(var);
	struct wait_queue_entry *entry = join_queue(queue);
	int err = 0;

	while (!err && !done(data)) {
		set_current_state(state);
		/* After a wake-up, skip the sleep, but still check for a signal or a timeout. */
		if (entry && READ_ONCE(entry->flags) & WQ_FLAG_WOKEN)
			__set_current_state(TASK_RUNNING);
		err = sleep_once(&w, state, entry ? MAX_SCHEDULE_TIMEOUT : 1);
		__set_current_state(TASK_RUNNING);
		if (entry)
			smp_store_mb(entry->flags, 0);
		else
			entry = join_queue(queue);
	}
	if (entry) {
		remove_wait_queue(queue, entry);
		put_task_struct(current);
		kfree(entry);
	}
	/* The time may have run out after the condition came true. */
	return err == -ETIMEDOUT && done(data) ? 0 : err;
}

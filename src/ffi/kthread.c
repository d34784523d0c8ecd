// SPDX-License-Identifier: GPL-2.0

#include <linux/hrtimer.h>
#include <linux/kthread.h>
#include <linux/sched.h>
#include <linux/sched/task.h>

#include "helpers.h"

/*
 * Creates a thread that is bound to @cpu, and starts when it is woken. It may
 * exit by itself, so this takes a reference to the task, which the caller drops
 * with kthread_stop_put().
 */
struct task_struct *katomic_kthread_create(int (*fn)(void *), void *data, const char *name,
					   unsigned int cpu)
{
	struct task_struct *task = kthread_create(fn, data, "%s/%u", name, cpu);

	if (!IS_ERR(task))
		kthread_bind(get_task_struct(task), cpu);
	return task;
}

/* Ends the thread's interruptible sleeps, as kthread_stop() does, but does not wait for it. */
void katomic_kthread_interrupt(struct task_struct *task)
{
	set_tsk_thread_flag(task, TIF_NOTIFY_SIGNAL);
	wake_up_process(task);
}

/*
 * Sleeps for @us microseconds, or until the thread is woken with *@stop set.
 * The sleep does not count towards the load average.
 */
void katomic_kthread_pause(unsigned int us, const bool *stop)
{
	ktime_t end;

	if (!us) {
		cond_resched();
		return;
	}
	end = ktime_add_us(ktime_get(), us);
	do
		set_current_state(TASK_IDLE);
	while (!READ_ONCE(*stop) && schedule_hrtimeout(&end, HRTIMER_MODE_ABS));
	__set_current_state(TASK_RUNNING);
}

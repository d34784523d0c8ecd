// SPDX-License-Identifier: GPL-2.0

#include <linux/hrtimer.h>
#include <linux/kthread.h>
#include <linux/sched.h>
#include <linux/sched/task.h>

#include "helpers.h"

/*
 * The thread starts when it is woken. It may end by itself, so the result is a
 * reference, for kthread_stop_put().
 */
struct task_struct *katomic_kthread_create(int (*fn)(void *), void *data, const char *name,
					   unsigned int cpu)
{
	struct task_struct *task = kthread_create(fn, data, "%s/%u", name, cpu);

	if (!IS_ERR(task))
		kthread_bind(get_task_struct(task), cpu);
	return task;
}

/* The signal of kthread_stop(), without its wait. */
void katomic_kthread_interrupt(struct task_struct *task)
{
	set_tsk_thread_flag(task, TIF_NOTIFY_SIGNAL);
	wake_up_process(task);
}

/* Sleeps without counting as load, until the time is up or the thread is woken with *@stop set. */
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

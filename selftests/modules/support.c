// SPDX-License-Identifier: GPL-2.0
/*
 * The C side of katomic_test.ko. It starts threads, reports the current context, and wraps the C
 * operations that the tests run against katomic's. support.rs declares these functions.
 */

#include <linux/atomic.h>
#include <linux/bitmap.h>
#include <linux/completion.h>
#include <linux/debugfs.h>
#include <linux/delay.h>
#include <linux/kthread.h>
#include <linux/module.h>
#include <linux/sched/signal.h>
#include <linux/spinlock.h>
#include <linux/wait_bit.h>

#ifdef CONFIG_X86_LOCAL_APIC
#include <asm/apic.h>
#endif

#define MAX_THREADS 8

/* Puts a prototype before the definition of a function that only Rust calls. */
#define FOR_RUST(signature) signature; signature

char *test_suite = "";
module_param_named(suite, test_suite, charp, 0);
MODULE_PARM_DESC(suite, "The tests to run");

bool test_brief;
module_param_named(brief, test_brief, bool, 0);
MODULE_PARM_DESC(brief, "Run a stress test only for as long as its control needs");

static struct {
	void (*fn)(void *data, unsigned int index);
	void *data;
	struct task_struct *tasks[MAX_THREADS];
	struct completion done;
	atomic_t absent;
} team;

/* Moves thread @index of the running test_parallel() to the @nth online CPU. */
FOR_RUST(void test_move(unsigned int index, unsigned int nth))
{
	unsigned int cpu = cpumask_nth(nth % num_online_cpus(), cpu_online_mask);

	set_cpus_allowed_ptr(team.tasks[index], cpumask_of(cpu));
}

static int member(void *index)
{
	/* A kthread resets its affinity as it starts, so its creator cannot do this. */
	test_move((unsigned long)index, (unsigned long)index);
	/* Wait for the other threads, so that all start together. */
	atomic_dec(&team.absent);
	while (atomic_read(&team.absent))
		yield();
	team.fn(team.data, (unsigned long)index);
	complete(&team.done);
	while (!kthread_should_stop())
		schedule_timeout_interruptible(HZ);
	return 0;
}

/* Runs @fn in @count threads, each on its own CPU while there are enough. */
FOR_RUST(int test_parallel(unsigned int count, void (*fn)(void *, unsigned int), void *data))
{
	unsigned long made, i;
	int err = 0;

	if (count > MAX_THREADS)
		return -EINVAL;
	team.fn = fn;
	team.data = data;
	init_completion(&team.done);
	atomic_set(&team.absent, count);
	for (made = 0; made < count; made++) {
		team.tasks[made] = kthread_create(member, (void *)made, "katomic_test");
		err = PTR_ERR_OR_ZERO(team.tasks[made]);
		if (err)
			break;
	}
	for (i = 0; !err && i < count; i++)
		wake_up_process(team.tasks[i]);
	for (i = 0; !err && i < count; i++)
		wait_for_completion(&team.done);
	while (made)
		kthread_stop(team.tasks[--made]);
	return err;
}

/*
 * yield() does not promise that another task runs. On User-Mode Linux, tasks that loop on it can
 * keep RCU's thread off their CPU for a minute. So there they all sleep through every 64th jiffy.
 */
FOR_RUST(void test_yield(void))
{
	if (IS_ENABLED(CONFIG_UML) && jiffies % 64 == 0)
		schedule_timeout_uninterruptible(1);
	else
		yield();
}

FOR_RUST(void test_udelay(unsigned int us))
{
	udelay(us);
}

FOR_RUST(void test_become_realtime(void))
{
	sched_set_fifo_low(current);
}

FOR_RUST(bool test_irqs_disabled(void))
{
	return irqs_disabled();
}

FOR_RUST(bool test_preempts(void))
{
	return preempt_model_preemptible();
}

FOR_RUST(bool test_need_resched(void))
{
	return need_resched();
}

FOR_RUST(int test_preempt_depth(void))
{
	return preempt_count() & PREEMPT_MASK;
}

/* Enables preemption without checking for a pending reschedule. A control uses this. */
FOR_RUST(void test_enable_without_resched(void))
{
	barrier();
	preempt_count_dec();
}

/* Returns 0 in a task, 1 in a softirq, 2 in a hardirq and 3 in an NMI. */
FOR_RUST(unsigned int test_context(void))
{
	return in_nmi() ? 3 : in_hardirq() ? 2 : !!in_serving_softirq();
}

/*
 * Returns whether this CPU's ksoftirqd is runnable. The caller must stay on the CPU. A module can
 * find that thread only by its name.
 */
FOR_RUST(bool test_ksoftirqd_is_runnable(void))
{
	struct task_struct *task;
	char name[TASK_COMM_LEN];

	snprintf(name, sizeof(name), "ksoftirqd/%u", smp_processor_id());
	guard(rcu)();
	for_each_process(task) {
		if (!strcmp(task->comm, name))
			return task_is_running(task);
	}
	return false;
}

/* On PREEMPT_RT, disabling softirqs also enters an RCU read-side critical section. */
FOR_RUST(unsigned int test_softirq_depth(void))
{
	return softirq_count() + rcu_preempt_depth();
}

FOR_RUST(void test_disable_and_enable_softirqs(void))
{
	local_bh_disable();
	local_bh_enable();
}

/* Sends this CPU an NMI that no handler expects. */
FOR_RUST(void test_send_unknown_nmi(void))
{
#ifdef CONFIG_X86_LOCAL_APIC
	guard(irqsave)();
	__apic_send_IPI_mask(cpumask_of(smp_processor_id()), NMI_VECTOR);
#endif
}

/*
 * Does debugfs's part of an open() of katomic_trouble/file, which must fail in the module's init.
 * Returns whether the VFS would afterwards use the module, which may have been freed by then.
 */
FOR_RUST(bool test_refused_open_uses_module(void))
{
	struct dentry *dir = debugfs_lookup("katomic_trouble", NULL);
	struct dentry *dentry = debugfs_lookup("file", dir);
	struct inode *inode = d_inode(dentry);
	struct file file = { .f_path.dentry = dentry, .f_inode = inode, .f_op = inode->i_fop };
	bool used = inode->i_fop->open(inode, &file) != -ENOENT || file.f_op->owner;

	fops_put(file.f_op);
	dput(dentry);
	dput(dir);
	return used;
}

FOR_RUST(void test_with_irqs_off(void (*fn)(void *), void *data))
{
	guard(irqsave)();
	fn(data);
}

FOR_RUST(void c_inc(atomic_t *v))
{
	atomic_inc(v);
}

FOR_RUST(void c_add64(atomic64_t *v, s64 i))
{
	atomic64_add(i, v);
}

FOR_RUST(void c_inc_byte(u8 *p))
{
	u8 old = READ_ONCE(*p);

	while (!try_cmpxchg(p, &old, old + 1))
		;
}

FOR_RUST(bool c_test_and_change_bit(unsigned long nr, unsigned long *p))
{
	return test_and_change_bit(nr, p);
}

FOR_RUST(bool c_test_and_set_bit_lock(unsigned long nr, unsigned long *p))
{
	return test_and_set_bit_lock(nr, p);
}

FOR_RUST(void c_clear_bit_unlock(unsigned long nr, unsigned long *p))
{
	clear_bit_unlock(nr, p);
}

FOR_RUST(bool c_dec_and_lock_unlock(atomic_t *v, spinlock_t *lock))
{
	if (!atomic_dec_and_lock(v, lock))
		return false;
	spin_unlock(lock);
	return true;
}

/* Runs the search that @which selects. The numbers are those of `Search` in suites/searches.rs. */
FOR_RUST(unsigned long c_search(unsigned int which, const unsigned long *a, const unsigned long *b,
				unsigned long bits, unsigned long n))
{
	switch (which) {
	case 0: return find_next_bit(a, bits, n);
	case 1: return find_next_zero_bit(a, bits, n);
	case 2: return find_next_bit_wrap(a, bits, n);
	case 3: return find_next_and_bit(a, b, bits, n);
	case 4: return find_next_andnot_bit(a, b, bits, n);
	case 5: return find_next_or_bit(a, b, bits, n);
	case 6: return find_nth_bit(a, bits, n);
	case 7: return find_last_bit(a, bits);
	default: return bitmap_weight(a, bits);
	}
}

FOR_RUST(int c_wait_on_bit(unsigned long *word, int nr))
{
	return wait_on_bit_timeout(word, nr, TASK_UNINTERRUPTIBLE, 20 * HZ);
}

FOR_RUST(void c_clear_and_wake_up_bit(unsigned long *word, int nr))
{
	clear_and_wake_up_bit(nr, word);
}

/*
 * Returns whether the wait ended before its timeout. A result of 1 would mean that the variable was
 * found to be zero only after the timeout, so the wake-up was lost.
 */
FOR_RUST(bool c_wait_for_zero(atomic_t *v))
{
	return wait_var_event_timeout(v, !atomic_read(v), 20 * HZ) > 1;
}

FOR_RUST(void c_dec_and_wake_up(atomic_t *v))
{
	atomic_dec_and_wake_up(v);
}

/* Runs what @which selects. The numbers are those of `Whole` in suites/whole_bitmaps.rs. */
FOR_RUST(bool c_whole(unsigned int which, unsigned long *a, const unsigned long *b,
		      unsigned int start, unsigned int bits))
{
	switch (which) {
	case 0: bitmap_zero(a, bits); return false;
	case 1: bitmap_fill(a, bits); return false;
	case 2: bitmap_set(a, start, bits); return false;
	case 3: bitmap_clear(a, start, bits); return false;
	case 4: bitmap_copy(a, b, bits); return false;
	case 5: return bitmap_and(a, a, b, bits);
	case 6: bitmap_or(a, a, b, bits); return false;
	case 7: return bitmap_andnot(a, a, b, bits);
	case 8: return bitmap_equal(a, b, bits);
	case 9: return bitmap_intersects(a, b, bits);
	default: return bitmap_subset(a, b, bits);
	}
}

FOR_RUST(int test_nice(void))
{
	return task_nice(current);
}

/*
 * Calls @fn, which must not sleep, while no kernel thread can be created, as when memory has run
 * out. It confines kthreadd to this CPU and keeps it from running. The caller is bound to the CPU.
 */
FOR_RUST(int test_without_kthreadd(void (*fn)(void *), void *data))
{
	static struct cpumask saved;
	struct task_struct *kthreadd;
	int err;

	/* kthreadd is the parent of every kernel thread, and never exits. */
	scoped_guard(rcu)
		kthreadd = rcu_dereference(current->real_parent);
	cpumask_copy(&saved, &kthreadd->cpus_mask);
	err = set_cpus_allowed_ptr(kthreadd, cpumask_of(raw_smp_processor_id()));
	if (err)
		return err;
	scoped_guard(preempt)
		fn(data);
	return set_cpus_allowed_ptr(kthreadd, &saved);
}

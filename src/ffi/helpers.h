/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Wrappers of the kernel's macros and inline functions, which Rust cannot call.
 *
 * bindgen reads this header without the kernel's compiler flags, so what it
 * sees may not depend on any kernel header. In Rust, the structs that are only
 * declared here are those of the kernel crate.
 *
 * A module gets only the C files that it uses, compiled as one translation
 * unit, so static names must be unique across the files. scripts/select-ffi.sh
 * finds the file that defines each symbol from the comments below: a comment
 * that begins with a file's name comes before the symbols of that file.
 */
#ifndef KATOMIC_HELPERS_H
#define KATOMIC_HELPERS_H

#ifdef __KERNEL__
#include "asm_layouts.h"
#endif

struct delayed_work;
struct dentry;
struct file;
struct file_operations;
struct inode;
struct lock_class_key;
struct task_struct;
struct work_struct;
struct workqueue_struct;

/* The orderings that Rust passes to C. The generic back end checks arch::Order against them. */
enum katomic_order {
	KATOMIC_ONE_CPU,
	KATOMIC_RELAXED,
	KATOMIC_ACQUIRE,
	KATOMIC_RELEASE,
	KATOMIC_FULL,
};

/*
 * The bits of the preemption count in which katomic counts interrupt guards, if
 * the kernel has no such count. C and Rust each derive the mask from the
 * kernel's constants, and check the result against this.
 */
enum katomic_guards { KATOMIC_GUARD_MASK = 0x7f000000 };

/* preempt.c */
void katomic_preempt_disable(void);
void katomic_preempt_enable(void);
_Bool katomic_may_sleep(void);
_Bool katomic_migration_disabled(void);
_Bool katomic_may_call_cpus(void);

/* registry.c. The variable is where this module keeps the registry's address. */
extern void *katomic_registry;
void *katomic_find_or_publish(int tag, void *new);
void katomic_kfree_rcu(void *object);

/*
 * unload.c. The variable belongs to service/lifetime/owner.rs. It is defined
 * in C so that a module without services does not have it.
 */
extern struct katomic_module {
	void *owner;
	_Bool unloading;
	_Bool borrows_queues;
} katomic_module;
_Bool katomic_watch_unload(void (*fn)(void), _Bool may_sleep);

/* work.c */
struct workqueue_struct *katomic_alloc_workqueue(const char *name, unsigned int flags);
struct workqueue_struct *katomic_alloc_untracked_workqueue(const char *name);
void katomic_init_work(struct work_struct *work, void (*fn)(struct work_struct *), _Bool on_stack);
void katomic_destroy_work_on_stack(struct work_struct *work);
void katomic_init_delayed_work(struct delayed_work *work, void (*fn)(struct work_struct *));

/* local_lock.c: only for PREEMPT_RT and lockdep. */
struct katomic_local_lock_head {
	/* `part` starts like this. C and Rust each check their definition against it. */
	struct lock_class_key *key;
	const char *name;
	_Bool ready;
};

_Bool katomic_local_lock_would_wait(void);
_Bool katomic_local_lock(void *part, _Bool wait);
void katomic_local_unlock(void *part);

/* softirq.c: on PREEMPT_RT, migration must be disabled. */
void katomic_softirq_disable(void);
void katomic_softirq_enable(void);
void katomic_softirq_run_pending(void);

/* percpu.c */
void *katomic_alloc_percpu(unsigned long size, unsigned long align, unsigned int gfp);
_Bool katomic_stack_has_room(unsigned long size);

/* spinlock.c: each `lock` is a raw_spinlock_t. */
void katomic_irq_disable(void);
void katomic_irq_enable(void);
void katomic_irq_enable_outermost(void);
void katomic_raw_spin_init(void *lock, const char *name, struct lock_class_key *key);
void katomic_raw_spin_lock(void *lock);
_Bool katomic_raw_spin_trylock(void *lock);
void katomic_raw_spin_unlock(void *lock);
void katomic_raw_spin_assert_held(void *lock);

/* wait.c: `state` is a task state, and `timeout` is in jiffies. */
int katomic_wait_bit(void *bitmap, int nr, _Bool lock, unsigned int state, _Bool io, long timeout);
int katomic_wait_var(void *var, _Bool (*done)(void *), void *data, unsigned int state, _Bool io,
		     long timeout);

/* debugfs.c */
_Bool katomic_debugfs_may_open(struct inode *inode, struct file *file);
struct dentry *katomic_debugfs_create_dir(const char *name, struct dentry *parent);
struct dentry *katomic_debugfs_create_file(const char *name, unsigned short mode,
					   struct dentry *parent, void *data,
					   const struct file_operations *fops);
void *katomic_debugfs_get(const struct file *file);
void katomic_debugfs_put(const struct file *file);
void katomic_debugfs_remove(struct dentry *dentry);

/* hrtimer.c */
void katomic_hrtimer_setup(void *raw, unsigned int mode);

/* kthread.c */
struct task_struct *katomic_kthread_create(int (*fn)(void *), void *data, const char *name,
					   unsigned int cpu);
void katomic_kthread_interrupt(struct task_struct *task);
void katomic_kthread_pause(unsigned int us, const _Bool *stop);

/* generic.c: only for the generic back end. `order` is an enum katomic_order. */
void katomic_virt_mb(void);
void katomic_virt_rmb(void);
void katomic_virt_wmb(void);
void katomic_mb(void);
void katomic_rmb(void);
void katomic_wmb(void);
void katomic_dma_mb(void);
void katomic_dma_rmb(void);
void katomic_dma_wmb(void);
void katomic_smp_mb__after_spinlock(void);
void katomic_smp_mb__before_atomic(void);
void katomic_smp_mb__after_atomic(void);
unsigned long katomic_this_cpu_offset(void);
unsigned char katomic_load8(unsigned char *p, int order);
unsigned short katomic_load16(unsigned short *p, int order);
void katomic_store8(unsigned char *p, unsigned char to, int order);
void katomic_store16(unsigned short *p, unsigned short to, int order);
unsigned char katomic_xchg8(unsigned char *p, unsigned char to, int order);
unsigned short katomic_xchg16(unsigned short *p, unsigned short to, int order);
unsigned char katomic_cmpxchg8(unsigned char *p, unsigned char from, unsigned char to, int order);
unsigned short katomic_cmpxchg16(unsigned short *p, unsigned short from, unsigned short to,
				 int order);

/* nmi.c: katomic_nmi_register() returns -ENODEV on all but x86. */
void *katomic_nmi_register(void (*fn)(void *), void *data);
void katomic_nmi_send(void *nmi);
void katomic_nmi_unregister(void *nmi);

#endif /* KATOMIC_HELPERS_H */

/* SPDX-License-Identifier: GPL-2.0 */
/*
 * What the library needs of C's macros and inline functions.
 *
 * This header includes nothing, so bindgen reads it without the kernel's
 * compiler flags. The kernel's own types come from the kernel crate.
 *
 * A module links only the files whose functions it calls.
 */
#ifndef KATOMIC_HELPERS_H
#define KATOMIC_HELPERS_H

struct dentry;
struct file;
struct file_operations;
struct katomic_hold;
struct katomic_hooks;
struct katomic_service;
struct lock_class_key;
struct task_struct;
struct workqueue_struct;

/* preempt.c */
void katomic_preempt_disable(void);
void katomic_preempt_enable(void);
_Bool katomic_may_sleep(void);

/* smp.c */
_Bool katomic_may_call_cpus(void);

/* hotplug.c */
struct katomic_hold *katomic_cpus_lock(void);
void katomic_cpus_unlock(struct katomic_hold *hold);
void katomic_cpus_lend(void (*fn)(void *), void *data);
_Bool katomic_cpus_may_lock(void);

/* cpuhp.c */
struct katomic_hooks *katomic_hooks_add(_Bool dead, int (*fn)(void *, unsigned int, _Bool),
					void *data);
void katomic_hooks_remove(struct katomic_hooks *hooks);

/* work.c */
struct workqueue_struct *katomic_alloc_workqueue(const char *name);
int katomic_work_on_cpus(int cpu, void (*fn)(void *), void *data);

/* local_lock.c: only for PREEMPT_RT and lockdep. */
_Bool katomic_local_lock_would_wait(void);
_Bool katomic_local_lock(void *part, _Bool wait);
void katomic_local_unlock(void *part);

/* softirq.c: not for PREEMPT_RT. */
void katomic_softirq_disable(void);
void katomic_softirq_enable(void);

/* percpu.c */
void *katomic_alloc_percpu(unsigned long size, unsigned long align, unsigned int gfp);
_Bool katomic_stack_has_room(unsigned long size);

/* spinlock.c: each `lock` is a raw_spinlock_t. */
void katomic_irq_disable(void);
void katomic_irq_enable(void);
void katomic_raw_spin_init(void *lock, const char *name, struct lock_class_key *key);
void katomic_raw_spin_lock(void *lock);
_Bool katomic_raw_spin_trylock(void *lock);
void katomic_raw_spin_unlock(void *lock);
void katomic_raw_spin_assert_held(void *lock);

/* wait.c: `state` is a task state, and `timeout` is in jiffies. */
int katomic_wait_bit(void *bitmap, int nr, _Bool lock, unsigned int state, _Bool io, long timeout);
int katomic_wait_var(void *var, _Bool (*done)(void *), void *data, unsigned int state, _Bool io,
		     long timeout);

/* service.c */
struct katomic_service *katomic_service_add(const char *name, _Bool needs_cpus,
					    void (*halt)(void *), void (*drop)(void *));
void katomic_service_attach(struct katomic_service *s, void *source);
void *katomic_service_lock(struct katomic_service *s);
void katomic_service_unlock(struct katomic_service *s);
void katomic_service_call(struct katomic_service *s, void (*fn)(void *), void *data, _Bool anyway);
_Bool katomic_service_await(struct katomic_service *s);
_Bool katomic_service_pause(struct katomic_service *s);
void katomic_service_resume(struct katomic_service *s);
_Bool katomic_service_stopped(struct katomic_service *s);
void katomic_service_remove(struct katomic_service *s, _Bool wait);

/* debugfs.c */
_Bool katomic_module_is_loading(void);
struct dentry *katomic_debugfs_create_dir(const char *name);
struct dentry *katomic_debugfs_create_file(const char *name, unsigned short mode,
					   struct dentry *parent, void *data,
					   const struct file_operations *fops);
void *katomic_debugfs_get(const struct file *file);
void katomic_debugfs_put(const struct file *file);
void katomic_debugfs_remove(struct dentry *dentry);

/* hrtimer.c */
void katomic_hrtimer_setup(void *raw, unsigned int mode);

/* kthread.c */
struct task_struct *katomic_kthread_run(int (*fn)(void *), void *data, const char *name,
					unsigned int cpu);
void katomic_kthread_interrupt(struct task_struct *task);
void katomic_kthread_pause(unsigned int us);

/* generic.c: only for the generic back end. `order` is a value of arch::Order. */
void katomic_virt_mb(void);
void katomic_virt_rmb(void);
void katomic_virt_wmb(void);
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

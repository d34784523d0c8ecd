// SPDX-License-Identifier: GPL-2.0
/*
 * The registry of everything through which the kernel calls this module's
 * closures. service/lifetime.rs is its Rust face, and says what it promises.
 *
 * Each running call is recorded with its task and with the service that this
 * task is waiting for, so a wait that could never end is seen before it begins.
 */

#include <linux/list.h>
#include <linux/lockdep.h>
#include <linux/module.h>
#include <linux/mutex.h>
#include <linux/notifier.h>
#include <linux/slab.h>
#include <linux/wait_bit.h>
#include <linux/workqueue.h>

#include "helpers.h"
#include "service.h"

struct katomic_service {
	/* Set by whoever ends the service: its handle's drop, or the unload. */
	atomic_t stopped;
	/* Held while the source changes, so that none starts after its halt. */
	struct mutex setup;
	void *source;
	void (*halt)(void *source);
	void (*drop)(void *source);
	/* Whether starting and halting it wait for the hotplug lock. */
	bool needs_cpus;
	struct work_struct teardown;
	/* A call holds this, so lockdep sees a wait for one under a lock that it takes. */
	struct lockdep_map map;
	/* Services nest, so each has classes of its own. */
	struct lock_class_key map_key, setup_key;

	/* Under the registry's lock. */
	struct list_head node;
	struct list_head calls;
	struct list_head search;
	unsigned int pauses;
};

static DEFINE_RAW_SPINLOCK(registry);
static LIST_HEAD(services);
static LIST_HEAD(calls);
/* Services that have ended, but whose teardown work may not have returned. */
static LIST_HEAD(finished);
static bool unloading;

/* Stands for the hotplug lock. Its calls are the holds of that. */
static struct katomic_service cpus = {
	.calls = LIST_HEAD_INIT(cpus.calls),
	.search = LIST_HEAD_INIT(cpus.search),
};

static bool is_empty(const struct list_head *list)
{
	guard(raw_spinlock)(&registry);
	return list_empty(list);
}

static void wait_until_empty(const struct list_head *list)
{
	wait_var_event(&services, is_empty(list));
}

static void wake_waiters(void)
{
	/* Orders the change before the test for waiters. */
	smp_mb();
	wake_up_var(&services);
}

static void add_call(struct katomic_service *s, struct katomic_call *call)
{
	*call = (struct katomic_call){ .task = current };
	list_add(&call->in_service, &s->calls);
	list_add(&call->in_module, &calls);
}

void katomic_call_remove(struct katomic_call *call)
{
	guard(raw_spinlock)(&registry);
	list_del(&call->in_service);
	list_del(&call->in_module);
}

static void reach(struct katomic_service *s, struct list_head *reached)
{
	if (s && list_empty(&s->search))
		list_add_tail(&s->search, reached);
}

/* Whether a call of @s is the current task's, or waits for one through any chain. */
static bool leads_to_current(struct katomic_service *s)
{
	struct katomic_service *next;
	struct katomic_call *call;
	bool found = false;
	LIST_HEAD(reached);

	list_add(&s->search, &reached);
	list_for_each_entry(s, &reached, search) {
		list_for_each_entry(call, &s->calls, in_service) {
			found |= call->task == current;
			reach(call->awaited, &reached);
		}
		if (s->needs_cpus)
			reach(&cpus, &reached);
	}
	list_for_each_entry_safe(s, next, &reached, search)
		list_del_init(&s->search);
	return found;
}

/* Notes what the current task waits for, and returns whether it is in a call. */
static bool set_awaited(struct katomic_service *s)
{
	struct katomic_call *call;
	bool in_call = false;

	list_for_each_entry(call, &calls, in_module) {
		if (call->task == current) {
			call->awaited = s;
			in_call = true;
		}
	}
	return in_call;
}

/* Returns false if waiting for the calls of @s could never end. */
static bool begin_wait(struct katomic_service *s)
{
	bool in_call;

	scoped_guard(raw_spinlock, &registry) {
		if (leads_to_current(s))
			return false;
		in_call = set_awaited(s);
		s->pauses++;
	}
	/* Cycles among calls are refused above, and lockdep would report them. */
	if (!in_call) {
		lock_map_acquire(&s->map);
		lock_map_release(&s->map);
	}
	return true;
}

static void end_wait(struct katomic_service *s)
{
	wait_until_empty(&s->calls);
	katomic_service_await(NULL);
}

static void halt_source(struct katomic_service *s)
{
	void *source;

	scoped_guard(mutex, &s->setup)
		source = s->source;
	if (source)
		s->halt(source);
	end_wait(s);
}

static void drop_source(struct katomic_service *s)
{
	if (s->source)
		s->drop(s->source);
}

static void free_service(struct katomic_service *s)
{
	lockdep_unregister_key(&s->map_key);
	lockdep_unregister_key(&s->setup_key);
	kfree(s);
}

static void sweep(struct work_struct *work)
{
	struct katomic_service *s, *next;
	LIST_HEAD(batch);

	scoped_guard(raw_spinlock, &registry)
		list_splice_init(&finished, &batch);
	list_for_each_entry_safe(s, next, &batch, node) {
		flush_work(&s->teardown);
		free_service(s);
	}
}

static DECLARE_WORK(sweeper, sweep);

static void tear_down_later(struct work_struct *work)
{
	struct katomic_service *s = container_of(work, struct katomic_service, teardown);

	halt_source(s);
	drop_source(s);

	scoped_guard(raw_spinlock, &registry) {
		list_move(&s->node, &finished);
		queue_work(system_dfl_wq, &sweeper);
	}
	wake_waiters();
}

static bool claim(struct katomic_service *s)
{
	return !atomic_xchg(&s->stopped, 1);
}

void katomic_service_remove(struct katomic_service *s, bool wait)
{
	if (!claim(s))
		return;
	if (!wait || !katomic_may_sleep() || !begin_wait(s)) {
		queue_work(system_dfl_wq, &s->teardown);
		return;
	}
	halt_source(s);
	drop_source(s);
	scoped_guard(raw_spinlock, &registry)
		list_del(&s->node);
	wake_waiters();
	free_service(s);
}

#ifdef MODULE

/* Ends the services whose handles still exist, and waits for those that are ending. */
static void end_all(void)
{
	struct katomic_service *s, *next;
	LIST_HEAD(orphans);

	scoped_guard(raw_spinlock, &registry) {
		unloading = true;
		list_for_each_entry_safe(s, next, &services, node)
			if (claim(s))
				list_move(&s->node, &orphans);
	}
	list_for_each_entry(s, &orphans, node)
		halt_source(s);
	wait_until_empty(&services);
	flush_work(&sweeper);

	/* One's closure can own another's handle, so all stay until the last is dropped. */
	list_for_each_entry(s, &orphans, node)
		drop_source(s);
	list_for_each_entry_safe(s, next, &orphans, node)
		free_service(s);
}

/* This comes after the module's exit, or its failed init, while its code is still whole. */
static int notify(struct notifier_block *block, unsigned long state, void *module)
{
	if (state == MODULE_STATE_GOING && module == THIS_MODULE)
		end_all();
	return NOTIFY_DONE;
}

/* It runs before those that take away the module's static keys and tracepoints. */
static struct notifier_block notifier = { .notifier_call = notify, .priority = INT_MAX };
static bool watching;

int katomic_watch_unload(void)
{
	static DEFINE_MUTEX(once);
	int err = 0;

	if (smp_load_acquire(&watching))
		return 0;

	/*
	 * The caller may hold a lock that a closure takes, and notify() waits
	 * for closures under the chain's lock. That is no cycle, because
	 * notify() cannot run before this has returned. Other notifiers take
	 * the hotplug lock, so katomic_cpus_lock() comes here first.
	 */
	lockdep_off();
	scoped_guard(mutex, &once) {
		if (!watching)
			err = register_module_notifier(&notifier);
		smp_store_release(&watching, !err);
	}
	lockdep_on();
	return err;
}

/*
 * A notifier cannot unregister itself, as its chain is locked meanwhile. The
 * only later call into a module is a parameter's free(). This parameter is not
 * in sysfs, and cannot be given, because its name has an equals sign.
 */
static void unwatch(void *unused)
{
	if (watching)
		unregister_module_notifier(&notifier);
}

static const struct kernel_param_ops last_call = { .free = unwatch };
__module_param_call("katomic=", unload, &last_call, NULL, 0, -1, 0);

#else

int katomic_watch_unload(void)
{
	return 0;
}

#endif

struct katomic_service *katomic_service_add(const char *name, bool needs_cpus,
					    void (*halt)(void *), void (*drop)(void *))
{
	struct katomic_service *s;
	int err;

	err = katomic_may_sleep() ? katomic_watch_unload() : -EDEADLK;
	if (err)
		return ERR_PTR(err);
	s = kzalloc(sizeof(*s), GFP_KERNEL);
	if (!s)
		return ERR_PTR(-ENOMEM);
	s->needs_cpus = needs_cpus;
	s->halt = halt;
	s->drop = drop;
	INIT_WORK(&s->teardown, tear_down_later);
	INIT_LIST_HEAD(&s->calls);
	INIT_LIST_HEAD(&s->search);
	lockdep_register_key(&s->map_key);
	lockdep_init_map(&s->map, name, &s->map_key, 0);
	lockdep_register_key(&s->setup_key);
	mutex_init_with_key(&s->setup, &s->setup_key);

	scoped_guard(raw_spinlock, &registry) {
		if (!unloading) {
			list_add_tail(&s->node, &services);
			return s;
		}
	}
	free_service(s);
	return ERR_PTR(-ENODEV);
}

void katomic_service_attach(struct katomic_service *s, void *source)
{
	guard(mutex)(&s->setup);
	s->source = source;
}

bool katomic_service_stopped(struct katomic_service *s)
{
	return atomic_read(&s->stopped);
}

/* Returns the source, or NULL if the service has been stopped; then it is not locked. */
void *katomic_service_lock(struct katomic_service *s)
{
	mutex_lock(&s->setup);
	if (!katomic_service_stopped(s))
		return s->source;
	mutex_unlock(&s->setup);
	return NULL;
}

void katomic_service_unlock(struct katomic_service *s)
{
	mutex_unlock(&s->setup);
}

/* Waits for the running calls and refuses new ones, or returns false and changes nothing. */
bool katomic_service_pause(struct katomic_service *s)
{
	if (!katomic_may_sleep() || !begin_wait(s))
		return false;
	end_wait(s);
	return true;
}

void katomic_service_resume(struct katomic_service *s)
{
	guard(raw_spinlock)(&registry);
	s->pauses--;
}

/* Notes that the task waits for @s, or for nothing. Returns false if that could never end. */
bool katomic_service_await(struct katomic_service *s)
{
	guard(raw_spinlock)(&registry);
	if (s && leads_to_current(s))
		return false;
	set_awaited(s);
	return true;
}

void katomic_service_call(struct katomic_service *s, void (*fn)(void *), void *data, bool anyway)
{
	struct katomic_call call;

	scoped_guard(raw_spinlock, &registry) {
		if (!anyway && (s->pauses || katomic_service_stopped(s)))
			return;
		add_call(s, &call);
	}
	lock_map_acquire_read(&s->map);
	fn(data);
	lock_map_release(&s->map);
	katomic_call_remove(&call);
	wake_waiters();
}

bool katomic_await_holds(void)
{
	return katomic_service_await(&cpus);
}

void katomic_hold_add(struct katomic_call *hold)
{
	guard(raw_spinlock)(&registry);
	add_call(&cpus, hold);
}

struct katomic_call *katomic_hold_find(void)
{
	struct katomic_call *hold;

	guard(raw_spinlock)(&registry);
	list_for_each_entry(hold, &cpus.calls, in_service)
		if (hold->task == current)
			return hold;
	return NULL;
}

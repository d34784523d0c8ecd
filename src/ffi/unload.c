// SPDX-License-Identifier: GPL-2.0
/*
 * Calls a function after the module's exit, or after its failed init.
 *
 * That function waits for the module's closures, for however long they take. So
 * it must not run under the lock of the module notifiers, for which every insmod
 * and rmmod on the machine can have to wait.
 */

#include <linux/alloc_tag.h>
#include <linux/completion.h>
#include <linux/module.h>
#include <linux/notifier.h>
#include <linux/workqueue.h>

#include "helpers.h"

struct katomic_module katomic_module;

#ifndef MODULE

#ifdef CONFIG_MODULES
/* Built-in code stays, even after a failed init. */
bool katomic_watch_unload(void (*fn)(void), bool may_sleep)
{
	return true;
}
#endif

#else

#ifndef CONFIG_SYSFS
/* A kernel that lacks this function calls unwatch() below only if it has sysfs. */
extern typeof(module_destroy_params) katomic_services_need_CONFIG_SYSFS_on_this_kernel;
#endif

static void (*on_unload)(void);

#ifdef CONFIG_MODULE_UNLOAD

static void (*own_exit)(void);

static void exit_and_unload(void)
{
	/* Pairs with the release in extend_exit(). */
	smp_rmb();
	own_exit();
	on_unload();
}

/* Makes rmmod call on_unload() as the last part of the module's exit. */
static void extend_exit(void)
{
	own_exit = THIS_MODULE->exit;
	if (own_exit)
		smp_store_release(&THIS_MODULE->exit, exit_and_unload);
}

#else

static void extend_exit(void)
{
}

#endif

static DECLARE_COMPLETION(unloaded);

static void unload_and_let_go(struct work_struct *work)
{
	on_unload();
	complete(&unloaded);
	kobject_put(&THIS_MODULE->mkobj.kobj);
}

static DECLARE_WORK(unloading, unload_and_let_go);

/*
 * Only a notifier learns that init has failed, or that an exit has returned which
 * was running already when extend_exit() was called. It leaves on_unload() to a
 * work item, and waits for that only briefly. If it takes longer, the kernel
 * waits for the module's kobject instead, with no lock held, before it takes the
 * module apart. It does that only with sysfs, and after it has freed the counters
 * with which allocation profiling would record a closure's allocations.
 */
static int notify(struct notifier_block *block, unsigned long state, void *module)
{
	if (state != MODULE_STATE_GOING || module != THIS_MODULE ||
	    READ_ONCE(katomic_module.unloading))
		return NOTIFY_DONE;
	if (IS_ENABLED(CONFIG_SYSFS) && !mem_alloc_profiling_enabled()) {
		kobject_get(&THIS_MODULE->mkobj.kobj);
		queue_work(system_dfl_wq, &unloading);
		wait_for_completion_timeout(&unloaded, HZ / 2);
	} else {
		on_unload();
	}
	return NOTIFY_DONE;
}

/*
 * With this priority, all but slow closures have returned before other notifiers
 * stop updating the module's static keys and tracepoints.
 */
static struct notifier_block notifier = { .notifier_call = notify, .priority = INT_MAX };
static DECLARE_COMPLETION(registered);
static bool pinned;

static void register_notifier(struct work_struct *work)
{
	register_module_notifier(&notifier);
	if (pinned)
		module_put(THIS_MODULE);
	complete_all(&registered);
}

static DECLARE_WORK(registration, register_notifier);

/*
 * Arranges for @fn to be called when the module is unloaded. It may be called
 * more than once, but never twice at a time.
 *
 * register_module_notifier() waits for notifiers that are running for other
 * modules. One of those may in turn be waiting for the caller: for a closure that
 * the caller is running, or for a mutex or the hotplug lock that it holds. So a
 * work item does the registration, and the caller waits for that for at most a
 * second. A module reference makes rmmod fail until the work item has run.
 *
 * Returns false if the module is already being unloaded and the notifier has not
 * been registered.
 */
bool katomic_watch_unload(void (*fn)(void), bool may_sleep)
{
	if (!cmpxchg(&on_unload, NULL, fn)) {
		extend_exit();
		pinned = try_module_get(THIS_MODULE);
		queue_work(system_dfl_wq, &registration);
	}
	if (may_sleep)
		wait_for_completion_timeout(&registered, HZ);
	return completion_done(&registered) || module_is_live(THIS_MODULE);
}

/*
 * A notifier cannot unregister itself, because its chain is locked while it
 * runs. The only call that the kernel makes into a module after the notifiers is
 * the free() method of its parameters, so a dummy parameter does the job. It is
 * not in sysfs, and nobody can set it, because its name contains an equals sign.
 */
static void unwatch(void *unused)
{
	if (!on_unload)
		return;
	flush_work(&registration);
	unregister_module_notifier(&notifier);
	flush_work(&unloading);
	/*
	 * A module whose init fails is freed in spite of its references, so the
	 * notifier may have been registered too late to be called.
	 */
	on_unload();
}

static const struct kernel_param_ops last_call = { .free = unwatch };
__module_param_call("katomic=", unload, &last_call, NULL, 0, -1, 0);

#endif /* MODULE */

// SPDX-License-Identifier: GPL-2.0
/*
 * Calls a function after the module's exit, or after its failed init.
 */

#include <linux/completion.h>
#include <linux/module.h>
#include <linux/notifier.h>
#include <linux/workqueue.h>

#include "helpers.h"

struct katomic_module katomic_module;

static void (*on_unload)(void);

static int notify(struct notifier_block *block, unsigned long state, void *module)
{
	if (state == MODULE_STATE_GOING && module == THIS_MODULE)
		on_unload();
	return NOTIFY_DONE;
}

/* The priority runs it before the notifiers that remove a module's static keys and tracepoints. */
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
 * twice.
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
	/*
	 * A module whose init fails is freed in spite of its references, so the
	 * notifier may have been registered too late to be called.
	 */
	on_unload();
}

static const struct kernel_param_ops last_call = { .free = unwatch };
__module_param_call("katomic=", unload, &last_call, NULL, 0, -1, 0);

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

/* It runs before those that take away the module's static keys and tracepoints. */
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
 * Registering waits for the notifiers that are running for other modules, and
 * one of those may be waiting for the caller: for its closure, its mutex or its
 * hold of the hotplug lock. So a work item registers, the caller waits for that
 * only for a while, and rmmod is refused meanwhile.
 *
 * Returns false if the module is going already and the notifier is not in place.
 * @fn may be called twice.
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
 * A notifier cannot unregister itself, as its chain is locked meanwhile. The
 * only later call into a module is a parameter's free(). This parameter is not
 * in sysfs, and cannot be given, because its name has an equals sign.
 */
static void unwatch(void *unused)
{
	if (!on_unload)
		return;
	flush_work(&registration);
	unregister_module_notifier(&notifier);
	/* Nothing holds back a failed init, so the registration may have come too late. */
	on_unload();
}

static const struct kernel_param_ops last_call = { .free = unwatch };
__module_param_call("katomic=", unload, &last_call, NULL, 0, -1, 0);

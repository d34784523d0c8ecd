// SPDX-License-Identifier: GPL-2.0
/*
 * Makes the nth allocation in the init function of the next module fail. If user space set fail-nth
 * itself, the module loader's own allocations would use it up.
 */

#include <linux/module.h>
#include <linux/sched.h>

static unsigned int nth;
module_param(nth, uint, 0644);

static bool injected;
module_param(injected, bool, 0444);

static initcall_t real_init;

static int init_with_failure(void)
{
	int ret;

	WRITE_ONCE(current->fail_nth, nth);
	ret = real_init();
	injected = !xchg(&current->fail_nth, 0);
	return ret;
}

static int wrap_init(struct notifier_block *block, unsigned long state, void *data)
{
	struct module *mod = data;

	if (state == MODULE_STATE_COMING && mod->init) {
		real_init = mod->init;
		mod->init = init_with_failure;
	}
	return NOTIFY_OK;
}

static struct notifier_block notifier = { .notifier_call = wrap_init };

static int __init katomic_fail_init(void)
{
	return register_module_notifier(&notifier);
}
module_init(katomic_fail_init);

static void __exit katomic_fail_exit(void)
{
	unregister_module_notifier(&notifier);
}
module_exit(katomic_fail_exit);

MODULE_DESCRIPTION("Fails one allocation of the next module's init");
MODULE_LICENSE("GPL");

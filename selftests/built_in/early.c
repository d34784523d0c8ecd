// SPDX-License-Identifier: GPL-2.0
/*
 * A driver in C whose Rust part, services.rs, starts in the earliest initcall.
 */

#include <linux/init.h>
#include <linux/module.h>

int early_start(void);
int early_export_and_fail(void);

#ifdef MODULE
static int __init start(void)
{
	return early_start() ?: early_export_and_fail();
}
module_init(start);
#else
static int __init start(void)
{
	return early_start();
}
early_initcall(start);

/* debugfs is not there before the core initcalls. */
static int __init export_and_fail(void)
{
	return early_export_and_fail();
}
late_initcall(export_and_fail);
#endif

MODULE_DESCRIPTION("Uses katomic from the earliest initcall on");
MODULE_LICENSE("GPL");

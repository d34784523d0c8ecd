// SPDX-License-Identifier: GPL-2.0
/*
 * katomic_core stores the address of its bus here. katomic_driver imports the symbol, and so
 * depends on katomic_core.
 */

#include <linux/export.h>

void *test_shared_bus;
EXPORT_SYMBOL_GPL(test_shared_bus);

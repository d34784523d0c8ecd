// SPDX-License-Identifier: GPL-2.0
/* Where katomic_driver finds what katomic_core shares. Using it makes one depend on the other. */

#include <linux/export.h>

void *test_shared_bus;
EXPORT_SYMBOL_GPL(test_shared_bus);

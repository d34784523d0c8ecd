// SPDX-License-Identifier: GPL-2.0

#include <linux/kasan-checks.h>

#include "helpers.h"

void katomic_kasan_check(const void *p, unsigned int size)
{
	kasan_check_write(p, size);
}

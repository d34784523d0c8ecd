// SPDX-License-Identifier: GPL-2.0

#include <linux/cpu.h>

#include "helpers.h"

void katomic_cpus_read_lock(void)
{
	cpus_read_lock();
}

void katomic_cpus_read_unlock(void)
{
	cpus_read_unlock();
}

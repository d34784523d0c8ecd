// SPDX-License-Identifier: GPL-2.0
/*
 * The C side of suites/sharing.rs.
 */

#include <linux/bitops.h>
#include <linux/list.h>
#include <linux/percpu.h>
#include <linux/refcount.h>

struct device_state {
	unsigned long flags;
	refcount_t refs;
};

void c_count_everywhere(void);
void c_use_device(void *device);
bool c_list_is_empty(void *lists);

DEFINE_PER_CPU(u64, defined_in_c) = 7;
DECLARE_PER_CPU(u64, defined_in_rust);
DECLARE_PER_CPU(u64, renamed_in_rust);

void c_count_everywhere(void)
{
	this_cpu_inc(defined_in_c);
	this_cpu_inc(defined_in_rust);
	this_cpu_inc(renamed_in_rust);
}

void c_use_device(void *device)
{
	struct device_state *state = device;

	set_bit(3, &state->flags);
	refcount_inc(&state->refs);
}

bool c_list_is_empty(void *lists)
{
	return list_empty(this_cpu_ptr((struct list_head __percpu *)(unsigned long)lists));
}

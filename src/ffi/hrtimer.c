// SPDX-License-Identifier: GPL-2.0
/*
 * An hrtimer's callback returns enum hrtimer_restart, which is a plain integer
 * in the bindings of Linux 7.2. kCFI treats those as different types and would
 * reject a Rust callback. So the kernel calls a C function, which calls Rust.
 */

#include <linux/hrtimer.h>

#include "helpers.h"

/* This must match the first two fields of HrTimer in service/hrtimer.rs. */
struct timer {
	struct hrtimer raw;
	void (*fn)(void *timer);
};

static_assert(offsetof(struct timer, raw) == 0);
static_assert(offsetof(struct timer, fn) == sizeof(struct hrtimer));

static enum hrtimer_restart expired(struct hrtimer *raw)
{
	container_of(raw, struct timer, raw)->fn(raw);
	return HRTIMER_NORESTART;
}

void katomic_hrtimer_setup(void *raw, unsigned int mode)
{
	hrtimer_setup(raw, expired, CLOCK_MONOTONIC, mode);
}

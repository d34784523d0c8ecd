/* SPDX-License-Identifier: GPL-2.0 */
#ifndef KATOMIC_BENCH_WORKLOADS_H
#define KATOMIC_BENCH_WORKLOADS_H

#include <linux/atomic.h>
#include <linux/types.h>

/* Too many for a branch predictor to learn. */
#define ITEMS (1 << 18)
#define SLOTS 4096
#define QUEUES 64

enum { QUEUE_UP, QUEUE_FROZEN, QUEUE_CHECKSUM };

struct bench_queue {
	unsigned long flags;
	atomic_t head, tail, limit, errors;
};

/* What the workloads work on. `Device` in workloads.rs has the same layout. */
struct bench_device {
	u32 input[ITEMS];
	atomic_t depth[SLOTS];
	atomic_t refs[SLOTS];
	DECLARE_BITMAP(map, SLOTS);
	struct bench_queue queues[QUEUES];
	struct bench_state *state;
	const void *rust_counter;
};

/* Handles ITEMS items, and returns what it computed or counted. */
struct bench_workload {
	const char *label;
	u64 (*run)(struct bench_device *dev);
};

/* It ends with an empty entry, and WORKLOADS in workloads.rs has the same order. */
extern const struct bench_workload c_workloads[];

const void *rust_counter(const void *rust_group);
u64 rust_run_workload(unsigned int index, struct bench_device *dev);

#endif /* KATOMIC_BENCH_WORKLOADS_H */

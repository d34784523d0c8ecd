/* SPDX-License-Identifier: GPL-2.0 */
#ifndef KATOMIC_BENCH_STATE_H
#define KATOMIC_BENCH_STATE_H

#include <linux/atomic.h>
#include <linux/percpu_counter.h>
#include <linux/refcount.h>
#include <linux/spinlock.h>
#include <asm/local.h>

#include "bench.h"

#define LONG_BITS 4096

/* The data that the loops work on. loops.rs repeats this struct, except for its last field. */
struct bench_state {
	atomic_t word;
	atomic_t same;
	atomic_t field;
	int operand;
	local_t local;
	unsigned long nr;
	DECLARE_BITMAP(bits, 128);
	long sink;
	long __percpu *c_group;
	void *rust_group;
	refcount_t refs;
	/* About one bit in 64 is set in @sparse, and one in 2 in @dense. */
	DECLARE_BITMAP(sparse, LONG_BITS);
	DECLARE_BITMAP(dense, LONG_BITS);
	/* The Rust struct leaves this field out. */
	struct percpu_counter c_counter;
};

extern spinlock_t bench_lock;

/* Neither language may inline a handler, or specialise it for its caller. */
#define HANDLER noinline __used __aligned(64)

enum { C, OURS, KERNEL_CRATE, CONTENDERS };

struct bench_case {
	const char *label;
	bench_loop *loops[CONTENDERS];
	/* The number of operations in a lap. 0 stands for the usual 8. */
	unsigned int lap;
};

/*
 * Times a case and reports it, with @count after its label unless that is 0. If @parallel, every
 * core runs the loop, and the time is divided among the operations of @count cores, or of one.
 */
int bench_measure(const struct bench_case *c, unsigned int count, unsigned int rounds, bool parallel);

#define CASE(label, name, theirs, statement) bench_loop c_##name, rust_##name;
#include "cases.h"
#undef CASE

bench_loop c_sum, rust_sum;
bench_loop kernel_load, kernel_store, kernel_add, kernel_fetch_add, kernel_xchg, kernel_cmpxchg;
bench_loop kernel_dec_branch, kernel_dec_store, kernel_set_bit, kernel_smp_mb;
bench_loop kernel_ref_inc, kernel_ref_dec;

/* Allocates the Rust counters and calls @f with them. Returns the result of @f, or -ENOMEM. */
int rust_with_group(int (*f)(void *group, unsigned int rounds), unsigned int rounds);

#endif /* KATOMIC_BENCH_STATE_H */

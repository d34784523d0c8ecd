// SPDX-License-Identifier: GPL-2.0
/*
 * The C loops. Each starts on a cache line and is unrolled by hand, as in loops.rs.
 */

#include <linux/bitops.h>
#include <linux/cpumask.h>
#include <linux/percpu.h>
/* This header comes last, because it does not include everything that it needs. */
#include <linux/local_lock.h>

#include "state.h"

DEFINE_SPINLOCK(bench_lock);

static DEFINE_PER_CPU(local_t, hits);
static DEFINE_PER_CPU(long, events);
static DEFINE_PER_CPU(u8, small);
static DEFINE_PER_CPU(u16, medium);
static DEFINE_PER_CPU(u32, next_id);

struct locked {
	local_lock_t lock;
	long value;
};

struct tried {
	local_trylock_t lock;
	long value;
};

static DEFINE_PER_CPU(struct locked, locked) = { .lock = INIT_LOCAL_LOCK(lock) };
static DEFINE_PER_CPU(struct tried, tried) = { .lock = INIT_LOCAL_TRYLOCK(lock) };

#define STORE(value) WRITE_ONCE(s->sink, value)
#define BRANCH(condition) if (unlikely(condition)) STORE(1)

static __always_inline unsigned long add_set_bits(const unsigned long *bitmap)
{
	unsigned long bit, total = 0;

	for_each_set_bit(bit, bitmap, LONG_BITS)
		total += bit;
	return total;
}

#ifdef CONFIG_SMP
#define limited_add_batch __percpu_counter_limited_add
#else
#define limited_add_batch(counter, limit, amount, batch) percpu_counter_limited_add(counter, limit, amount)
#endif

#define TWICE(...) { __VA_ARGS__; } { __VA_ARGS__; }

#define LOOP(name, ...)							\
void c_##name(struct bench_state *s, unsigned long laps)		\
{									\
	unsigned long __maybe_unused nr = s->nr;			\
	int __maybe_unused n = s->operand;				\
									\
	asm volatile(".p2align 6" ::: "memory");			\
	do {								\
		TWICE(TWICE(TWICE(__VA_ARGS__)))			\
		OPTIMIZER_HIDE_VAR(laps);				\
	} while (--laps);						\
}

/* The statement can have commas once the kernel's macros in it have been expanded. */
#define CASE(label, name, theirs, statement) LOOP(name, statement)
#include "cases.h"

static __always_inline long sum(void)
{
	long total = 0;
	int cpu;

	for_each_possible_cpu(cpu)
		total += local_read(&per_cpu(hits, cpu));
	return total;
}
LOOP(sum, STORE(sum()))

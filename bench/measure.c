// SPDX-License-Identifier: GPL-2.0
/*
 * Times the loops. The contenders of a case are its loops in C, in katomic and, if it has one, in
 * the kernel crate. Each round runs every contender once, in an order that rotates, so that drift
 * and interference affect them all alike.
 */

#include <linux/errno.h>
#include <linux/math64.h>
#include <linux/percpu.h>

#include "state.h"
#include "workloads.h"

#define SAMPLE_NS 500000
/* Long enough to hide the time that it takes to start the other cores. */
#define PARALLEL_SAMPLE_NS 20000000
#define MAX_PARALLEL_ROUNDS 41u
#define MAX_LAPS (1UL << 24)

static const struct bench_case cases[] = {
	{ "noise/locked", { c_inc, c_inc } },
	{ "noise/unlocked", { c_local_inc, c_local_inc } },
#define CASE(label, name, theirs, statement) { label, { c_##name, rust_##name, theirs } },
#include "cases.h"
};

static const struct bench_case parallel_cases[] = {
	{ "atomic_inc/cores", { c_inc, rust_inc, kernel_add } },
	{ "this_cpu_inc/cores", { c_this_cpu_inc, rust_this_cpu_inc } },
	{ "percpu_counter_limited_add/cores", { c_limited_add, rust_limited_add } },
	{ "percpu_counter_limited_add/1024/cores", { c_limited_large, rust_limited_large } },
	{ "percpu_counter_limited_add/undo/cores", { c_limited_undo, rust_limited_undo } },
};

/* These can be static, because the platform runs one benchmark at a time. */
static struct bench_state state __aligned(128);
static u64 samples[CONTENDERS + 1][BENCH_MAX_ROUNDS];

static u64 time_ns(bench_loop *loop, unsigned long laps, bool parallel)
{
	u64 start;

	/* Start high enough that MAX_LAPS laps of decrements do not reach zero. */
	atomic_set(&state.word, 1 << 30);
	refcount_set(&state.refs, 1 << 30);
	local_set(&state.local, 1 << 30);
	state.operand = 3;
	atomic_set(&state.same, state.operand);
	state.nr = 70;
	bitmap_zero(state.bits, 128);

	start = bench_now_ns();
	if (parallel)
		bench_on_all_cores(loop, &state, laps);
	else
		loop(&state, laps);
	return bench_now_ns() - start;
}

static u64 median(u64 *values, unsigned int count)
{
	unsigned int i, j;

	for (i = 1; i < count; i++) {
		for (j = i; j && values[j - 1] > values[j]; j--)
			swap(values[j - 1], values[j]);
	}
	return values[count / 2];
}

int bench_measure(const struct bench_case *c, unsigned int count, unsigned int rounds, bool parallel)
{
	unsigned int contenders = c->loops[KERNEL_CRATE] ? 3 : 2, round, turn, who;
	u64 wanted = parallel ? PARALLEL_SAMPLE_NS : SAMPLE_NS, *ratios = samples[CONTENDERS];
	struct bench_result result = {};
	unsigned long laps[CONTENDERS];

	if (!bench_can_run(c->label))
		return 0;
	if (parallel)
		rounds = min(rounds, MAX_PARALLEL_ROUNDS);
	for (who = 0; who < contenders; who++) {
		/*
		 * Double the laps until a sample takes long enough. It must do so twice, so that
		 * one interrupted sample does not end the search early.
		 */
		for (laps[who] = 1; laps[who] < MAX_LAPS; laps[who] *= 2) {
			if (time_ns(c->loops[who], laps[who], parallel) >= wanted &&
			    time_ns(c->loops[who], laps[who], parallel) >= wanted)
				break;
		}
	}
	/* Give C and katomic the same laps, so that reading the clock adds the same to both. */
	laps[C] = laps[OURS] = max(laps[C], laps[OURS]);

	for (round = 0; round < rounds; round++) {
		for (turn = 0; turn < contenders; turn++) {
			who = (round + turn) % contenders;
			/*
			 * Use femtoseconds, so that rounding does not distort the ratio of short
			 * times.
			 */
			samples[who][round] =
				div64_u64(time_ns(c->loops[who], laps[who], parallel) * 1000000,
					  (c->lap ?: 8ULL) * laps[who] * (parallel && count ? count : 1));
		}
		ratios[round] = DIV64_U64_ROUND_CLOSEST(samples[OURS][round] * 1000,
							samples[C][round] ?: 1);
	}
	result.c = div_u64(median(samples[C], rounds), 1000);
	result.ours = div_u64(median(samples[OURS], rounds), 1000);
	if (contenders > KERNEL_CRATE)
		result.kernel_crate = div_u64(median(samples[KERNEL_CRATE], rounds), 1000);
	result.ratio_per_mille = median(ratios, rounds);
	return bench_report(c->label, count, &result);
}

static int measure_sums(unsigned int rounds)
{
	static const unsigned int sizes[] = { 4, 64 };
	unsigned int i, cpus, last = 0;
	int err = 0;

	for (i = 0; !err && i < ARRAY_SIZE(sizes); i++) {
		struct bench_case sum = { "for_each_possible_cpu/sum", { c_sum, rust_sum } };

		cpus = bench_possible_cpus(min_t(unsigned int, sizes[i], NR_CPUS));
		if (cpus != last)
			err = bench_measure(&sum, cpus, rounds, false);
		last = cpus;
	}
	return err;
}

static struct bench_device device __aligned(128);
static unsigned int workload;

/* Fills the device from a fixed seed, with xorshift64. */
static void reset_device(void)
{
	u64 seed = 0x9e3779b97f4a7c15ULL;
	u32 *word = (u32 *)&device;
	unsigned int i;

	for (i = 0; i < sizeof(device) / sizeof(*word); i++) {
		seed ^= seed << 13;
		seed ^= seed >> 7;
		seed ^= seed << 17;
		word[i] = seed >> 32;
	}
	bitmap_zero(device.locks, SLOTS);
	device.queue_depth = 200;
	device.state = &state;
	device.rust_counter = rust_counter(state.rust_group);
	/* A quarter of the objects get a reference count of zero, as if they were being freed. */
	for (i = 0; i < SLOTS; i++)
		atomic_and(3, &device.refs[i]);
	for (i = 0; i < QUEUES; i++)
		atomic_and(0xffff, &device.queues[i].limit);
}

/* Returns a hash of a workload's result and of the whole device, and then resets the device. */
static u64 outcome(u64 result)
{
	const u32 *word = (const u32 *)&device;
	unsigned int i;

	for (i = 0; i < sizeof(device) / sizeof(*word); i++)
		result = result * 1099511628211ULL + word[i];
	reset_device();
	return result;
}

static void c_workload(struct bench_state *s, unsigned long laps)
{
	while (laps--)
		c_workloads[workload].run(&device);
}

static void rust_workload(struct bench_state *s, unsigned long laps)
{
	while (laps--)
		rust_run_workload(workload, &device);
}

static int measure_workloads(unsigned int rounds)
{
	int err = 0;

	for (workload = 0; !err && c_workloads[workload].label; workload++) {
		struct bench_case c = { c_workloads[workload].label, { c_workload, rust_workload }, ITEMS };
		u64 expected;

		if (!bench_can_run(c.label))
			continue;
		reset_device();
		expected = outcome(c_workloads[workload].run(&device));
		if (outcome(rust_run_workload(workload, &device)) != expected)
			return -EILSEQ;
		err = bench_measure(&c, 0, rounds, false);
	}
	return err;
}

static int measure_all(void *rust_group, unsigned int rounds)
{
	unsigned int i;
	int err;

	state.rust_group = rust_group;
	err = measure_workloads(rounds);
	reset_device();
	for (i = 0; i < LONG_BITS; i++) {
		__assign_bit(i, state.sparse, device.input[i] % 64 == 0);
		__assign_bit(i, state.dense, device.input[i] % 2);
	}
	for (i = 0; !err && i < ARRAY_SIZE(cases); i++)
		err = bench_measure(&cases[i], 0, rounds, false);
	for (i = 0; !err && i < ARRAY_SIZE(parallel_cases); i++)
		err = bench_measure(&parallel_cases[i], bench_cores(), rounds, true);
	return err ?: measure_sums(rounds);
}

int bench_run(unsigned int rounds)
{
	int err;

	if (!rounds || rounds > BENCH_MAX_ROUNDS)
		return -ERANGE;
	state.c_group = __alloc_percpu(2 * sizeof(long), sizeof(long));
	if (!state.c_group)
		return -ENOMEM;
	err = percpu_counter_init(&state.c_counter, 0, GFP_KERNEL);
	if (!err) {
		err = rust_with_group(measure_all, rounds);
		percpu_counter_destroy(&state.c_counter);
	}
	free_percpu(state.c_group);
	return err;
}

/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The interface between measure.c and the platform that it runs on, which is either the kernel
 * (in_kernel.c) or a process (native.c). This header includes no other, so that both can use it.
 */
#ifndef KATOMIC_BENCH_H
#define KATOMIC_BENCH_H

#define BENCH_MAX_ROUNDS 201

struct bench_state;

/*
 * Runs @laps laps, at least one. A lap is 8 operations, or one pass of a workload over its items.
 */
typedef void bench_loop(struct bench_state *s, unsigned long laps);

/* Each time is in picoseconds for one operation, or 0 if the case has no such loop. */
struct bench_result {
	unsigned long long c, ours, kernel_crate;
	unsigned long long ratio_per_mille;
};

/* Runs every case but the io/ ones. measure.c defines it. Returns 0 or a negative errno. */
int bench_run(unsigned int rounds);
/* Runs the io/ cases, in a process only. It must come first, while the CPUs are the real ones. */
int bench_run_io_path(unsigned int rounds);

/* The platform defines the remaining functions. */
unsigned long long bench_now_ns(void);
unsigned int bench_cores(void);
/* Runs the loop once on each core, all at the same time. */
void bench_on_all_cores(bench_loop *loop, struct bench_state *s, unsigned long laps);
/* Asks the platform to simulate @wanted possible CPUs, and returns how many it has. */
unsigned int bench_possible_cpus(unsigned int wanted);
/* Returns whether the platform has every function that the case @label calls. */
_Bool bench_can_run(const char *label);
/*
 * Prints one case's results, with "=@count" after the label unless @count is 0. Returns 0, or an
 * error that ends the benchmark.
 */
int bench_report(const char *label, unsigned int count, const struct bench_result *result);

#endif /* KATOMIC_BENCH_H */

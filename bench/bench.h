/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Between measure.c and what it runs on: the kernel (in_kernel.c) or a process
 * (native.c). It includes nothing, so that both can read it.
 */
#ifndef KATOMIC_BENCH_H
#define KATOMIC_BENCH_H

#define BENCH_MAX_ROUNDS 201

struct bench_state;

/* Runs an operation 8 * laps times. laps is at least 1. */
typedef void bench_loop(struct bench_state *s, unsigned long laps);

/* Times are picoseconds for one operation, and 0 if there is no such loop. */
struct bench_result {
	unsigned long long c, ours, kernel_crate;
	unsigned long long ratio_per_mille;
};

/* measure.c. Returns 0 or a negative error. */
int bench_run(unsigned int rounds);

/* The platform. */
unsigned long long bench_now_ns(void);
unsigned int bench_cores(void);
/* Runs the loop once on each core, all at the same time. */
void bench_on_all_cores(bench_loop *loop, struct bench_state *s, unsigned long laps);
/* Asks for that many possible CPUs, and returns how many there are. */
unsigned int bench_possible_cpus(unsigned int wanted);
/* Whether the platform has what the case calls. */
_Bool bench_can_run(const char *label);
/* Prints a line. A count other than 0 belongs after the label. Returns 0 to go on. */
int bench_report(const char *label, unsigned int count, const struct bench_result *result);

#endif /* KATOMIC_BENCH_H */

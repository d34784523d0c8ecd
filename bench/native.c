// SPDX-License-Identifier: GPL-2.0
/*
 * The benchmark's platform in a user-space process, where the objects that Kbuild compiled run on
 * the real CPU. This file supplies the per-CPU areas and the kernel variables that they use.
 */

#define _GNU_SOURCE
#include <asm/prctl.h>
#include <err.h>
#include <fnmatch.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "bench.h"
#include "native.h"

#define MAX_CPUS 4096
/*
 * The distance between the per-CPU areas that a sum reads. It is a page plus a cache line, so that
 * each CPU's slot is in its own page, but the slots do not all fall into one cache set.
 */
#define SLOT_STRIDE (4096 + 64)
/*
 * The top bit of the preemption count is set while no reschedule is due. If the count has 64 bits,
 * that is bit 63, and bit 31 would mean "in an NMI".
 */
#ifdef CONFIG_HAS_SEPARATE_PREEMPT_RESCHED_BITS
#define NO_RESCHEDULE_DUE (1UL << 63)
#else
#define NO_RESCHEDULE_DUE (1UL << 31)
#endif

extern char __executable_start[], _end[];

unsigned long __preempt_count, this_cpu_off;
unsigned long __per_cpu_offset[MAX_CPUS], __cpu_possible_mask[MAX_CPUS / 64];
unsigned int nr_cpu_ids, __num_online_cpus, cpu_number;
unsigned short __softirq_pending;
void *current_task;

unsigned long __ref_stack_chk_guard;

/*
 * Define the thunks as the plain instructions that the kernel patches in on a CPU that needs no
 * mitigation.
 */
asm(".globl __x86_return_thunk, __x86_indirect_thunk_r11\n"
    "__x86_return_thunk: ret\n"
    "__x86_indirect_thunk_r11: jmp *%r11");

static cpu_set_t allowed;
/* The program's arguments. If there are any, only the cases that match one of them run. */
static char **patterns;

static struct {
	pthread_barrier_t start, end;
	bench_loop *loop;
	struct bench_state *state;
	unsigned long laps;
} job;

/*
 * Allocates a zeroed per-CPU area as large as the program's image plus @extra bytes. Returns its
 * offset from the image, which serves as a per-CPU offset.
 */
static unsigned long new_area(size_t extra)
{
	size_t size = (_end - __executable_start + extra + 4095) & ~4095UL;
	char *area = aligned_alloc(4096, size);

	if (!area)
		err(1, "no memory");
	return (char *)memset(area, 0, size) - __executable_start;
}

/* Pins the thread to the nth allowed CPU, and gives it the nth per-CPU area. */
static void become_cpu(unsigned long nth)
{
	/* rcu_read_lock() counts in the task_struct, which is smaller than this. */
	static _Thread_local _Alignas(64) char task[1 << 15];
	unsigned long offset = __per_cpu_offset[nth];
	cpu_set_t one;
	int cpu = 0;

	*(unsigned int *)((unsigned long)&cpu_number + offset) = nth;
	while (!CPU_ISSET(cpu, &allowed) || nth--)
		cpu++;
	CPU_ZERO(&one);
	CPU_SET(cpu, &one);
	if (sched_setaffinity(0, sizeof(one), &one) || syscall(SYS_arch_prctl, ARCH_SET_GS, offset))
		err(1, "cannot set up CPU %d", cpu);
	*(unsigned long *)((unsigned long)&this_cpu_off + offset) = offset;
	*(unsigned long *)((unsigned long)&__preempt_count + offset) = NO_RESCHEDULE_DUE;
	*(void **)((unsigned long)&current_task + offset) = task;
}

/* The kernel's struct alt_instr. */
struct alternative {
	int site, replacement;
	unsigned short feature, flags;
	unsigned char site_len, replacement_len;
} __attribute__((packed));

extern struct alternative alternatives[], alternatives_end[];

static bool make_writable(void *code, size_t len)
{
	unsigned long start = (unsigned long)code & ~4095UL;

	return !mprotect((void *)start, (unsigned long)code + len - start,
			 PROT_READ | PROT_WRITE | PROT_EXEC);
}

/*
 * Both languages count bits with a call, which the kernel replaces with `popcnt` when it loads the
 * module. This applies the same alternatives.
 */
static void patch_in_popcnt(void)
{
	const unsigned int x86_feature_popcnt = 4 * 32 + 23;
	const struct alternative *a;

	for (a = alternatives; a < alternatives_end; a++) {
		unsigned long at = (unsigned long)a;
		char *site = (char *)(at + offsetof(struct alternative, site) + a->site);
		char *replacement = (char *)(at + offsetof(struct alternative, replacement) + a->replacement);

		if (a->feature != x86_feature_popcnt || a->flags)
			continue;
		if (!make_writable(site, a->site_len))
			err(1, "mprotect");
		memset(site, 0x90, a->site_len);
		memcpy(site, replacement, a->replacement_len);
	}
}

/*
 * A process cannot disable interrupts, so each `cli` or `sti` faults the first time that it runs.
 * This SIGSEGV handler replaces the instruction with a `nop`.
 */
static void patch_out_interrupt_flag(int number, siginfo_t *info, void *context)
{
	unsigned char *code = (void *)((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP];

	if (info->si_code == SI_KERNEL && (*code == 0xfa || *code == 0xfb) && make_writable(code, 1))
		*code = 0x90;
	else if (*code != 0x90)
		signal(number, SIG_DFL);
}

FROM_KERNEL unsigned long long bench_now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000ULL + now.tv_nsec;
}

FROM_KERNEL unsigned int bench_cores(void)
{
	return CPU_COUNT(&allowed);
}

static void take_part(void)
{
	pthread_barrier_wait(&job.start);
	job.loop(job.state, job.laps);
	pthread_barrier_wait(&job.end);
}

static void *other_core(void *nth)
{
	become_cpu((unsigned long)nth);
	for (;;)
		take_part();
}

FROM_KERNEL void bench_on_all_cores(bench_loop *loop, struct bench_state *s, unsigned long laps)
{
	job.loop = loop;
	job.state = s;
	job.laps = laps;
	take_part();
}

FROM_KERNEL unsigned int bench_possible_cpus(unsigned int wanted)
{
	static unsigned long slots;

	if (!slots)
		slots = new_area(MAX_CPUS * SLOT_STRIDE);
	memset(__cpu_possible_mask, 0, sizeof(__cpu_possible_mask));
	for (nr_cpu_ids = 0; nr_cpu_ids < wanted; nr_cpu_ids++) {
		__cpu_possible_mask[nr_cpu_ids / 64] |= 1UL << nr_cpu_ids % 64;
		__per_cpu_offset[nr_cpu_ids] = slots + nr_cpu_ids * SLOT_STRIDE;
	}
	return wanted;
}

FROM_KERNEL _Bool bench_can_run(const char *label)
{
	char **pattern = patterns;

	while (*pattern && fnmatch(*pattern, label, 0))
		pattern++;
	return *pattern || !*patterns;
}

FROM_KERNEL int bench_report(const char *label, unsigned int count, const struct bench_result *r)
{
	char name[64], theirs[32] = "-";

	snprintf(name, sizeof(name), count ? "%s=%u" : "%s", label, count);
	if (r->kernel_crate)
		snprintf(theirs, sizeof(theirs), "%.3f", r->kernel_crate / 1e3);
	printf("%-39s %9.3f %9.3f %9s %6.3f\n", name, r->c / 1e3, r->ours / 1e3, theirs,
	       r->ratio_per_mille / 1e3);
	return fflush(stdout);
}

int main(int argc, char **argv)
{
	struct sigaction on_fault = { .sa_sigaction = patch_out_interrupt_flag, .sa_flags = SA_SIGINFO };
	unsigned long nth;
	pthread_t thread;

	patterns = argv + 1;
	if (sigaction(SIGSEGV, &on_fault, NULL))
		err(1, "sigaction");
	if (sched_getaffinity(0, sizeof(allowed), &allowed))
		err(1, "sched_getaffinity");
	patch_in_popcnt();
	__num_online_cpus = nr_cpu_ids = bench_cores();
	for (nth = 0; nth < bench_cores(); nth++) {
		__per_cpu_offset[nth] = new_area(0);
		__cpu_possible_mask[nth / 64] |= 1UL << nth % 64;
	}
	pthread_barrier_init(&job.start, NULL, bench_cores());
	pthread_barrier_init(&job.end, NULL, bench_cores());
	for (nth = 1; nth < bench_cores(); nth++) {
		if (pthread_create(&thread, NULL, other_core, (void *)nth))
			errx(1, "cannot start a thread");
	}
	become_cpu(0);
	if (bench_run_io_path(BENCH_MAX_ROUNDS))
		errx(1, "a reference or a tag was refused");
	if (bench_run(BENCH_MAX_ROUNDS))
		errx(1, "the case after the last line failed, or its C and Rust disagree");
	return 0;
}

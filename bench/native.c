// SPDX-License-Identifier: GPL-2.0
/*
 * The benchmark's platform in a process, so that the objects that Kbuild
 * compiled run on the real CPU. It supplies the per-CPU machinery that they use.
 */

#define _GNU_SOURCE
#include <asm/prctl.h>
#include <err.h>
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "bench.h"

/* The kernel's code keeps the stack aligned to 8 bytes, and libc needs 16. */
#define FROM_KERNEL __attribute__((force_align_arg_pointer))

#define MAX_CPUS 4096
/* A page and a cache line: each slot of a sum has its own page, but not the same cache set. */
#define SLOT_STRIDE (4096 + 64)
/* The top bit of the preemption count, whether that has 32 bits or 64. */
#define NO_RESCHEDULE_DUE (1UL << 63 | 1UL << 31)

extern char __executable_start[], _end[];

unsigned long __preempt_count, this_cpu_off;
unsigned long __per_cpu_offset[MAX_CPUS], __cpu_possible_mask[MAX_CPUS / 64];
unsigned int nr_cpu_ids, __num_online_cpus;

unsigned long __ref_stack_chk_guard;

/* What the kernel patches its thunks into on a CPU that needs no mitigation. */
asm(".globl __x86_return_thunk, __x86_indirect_thunk_r11\n"
    "__x86_return_thunk: ret\n"
    "__x86_indirect_thunk_r11: jmp *%r11");

static cpu_set_t allowed;

static struct {
	pthread_barrier_t start, end;
	bench_loop *loop;
	struct bench_state *state;
	unsigned long laps;
} job;

/* Returns the offset from the program's image to zeroed memory of its size, and `extra` more. */
static unsigned long new_area(size_t extra)
{
	size_t size = (_end - __executable_start + extra + 4095) & ~4095UL;
	char *area = aligned_alloc(4096, size);

	if (!area)
		err(1, "no memory");
	return (char *)memset(area, 0, size) - __executable_start;
}

/* Pins the thread to the nth allowed CPU, and gives it a per-CPU area. */
static void become_cpu(unsigned long nth)
{
	unsigned long offset = new_area(0);
	cpu_set_t one;
	int cpu = 0;

	while (!CPU_ISSET(cpu, &allowed) || nth--)
		cpu++;
	CPU_ZERO(&one);
	CPU_SET(cpu, &one);
	if (sched_setaffinity(0, sizeof(one), &one) || syscall(SYS_arch_prctl, ARCH_SET_GS, offset))
		err(1, "cannot set up CPU %d", cpu);
	*(unsigned long *)((unsigned long)&this_cpu_off + offset) = offset;
	*(unsigned long *)((unsigned long)&__preempt_count + offset) = NO_RESCHEDULE_DUE;
}

static void *new_percpu(void)
{
	static _Alignas(64) char pool[8][64];
	static int used;

	return pool[used++];
}

void *pcpu_alloc_noprof(void) { return new_percpu(); }
void *katomic_alloc_percpu(void) { return new_percpu(); }
void free_percpu(void) {}

/* A process cannot disable interrupts, so both languages' spinlocks leave that out. */
void _raw_spin_lock_irqsave(int *lock) { while (__atomic_exchange_n(lock, 1, __ATOMIC_ACQUIRE)); }
void _raw_spin_unlock_irqrestore(int *lock) { __atomic_store_n(lock, 0, __ATOMIC_RELEASE); }
void _raw_spin_lock(int *lock) __attribute__((alias("_raw_spin_lock_irqsave")));
void _raw_spin_unlock(int *lock) __attribute__((alias("_raw_spin_unlock_irqrestore")));
void katomic_raw_spin_lock(int *lock) __attribute__((alias("_raw_spin_lock_irqsave")));
void katomic_raw_spin_unlock(int *lock) __attribute__((alias("_raw_spin_unlock_irqrestore")));
void katomic_raw_spin_init(int *lock) { *lock = 0; }

/* An inline `cli` or `sti` faults the first time that it runs, and is a `nop` from then on. */
static void patch_out_interrupt_flag(int number, siginfo_t *info, void *context)
{
	unsigned char *code = (void *)((ucontext_t *)context)->uc_mcontext.gregs[REG_RIP];
	void *page = (void *)((unsigned long)code & ~4095UL);

	if (info->si_code == SI_KERNEL && (*code == 0xfa || *code == 0xfb) &&
	    !mprotect(page, 4096, PROT_READ | PROT_WRITE | PROT_EXEC))
		*code = 0x90;
	else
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

_Bool bench_can_run(const char *label)
{
	return 1;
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

int main(void)
{
	struct sigaction on_fault = { .sa_sigaction = patch_out_interrupt_flag, .sa_flags = SA_SIGINFO };
	unsigned long nth;
	pthread_t thread;

	if (sigaction(SIGSEGV, &on_fault, NULL))
		err(1, "sigaction");
	if (sched_getaffinity(0, sizeof(allowed), &allowed))
		err(1, "sched_getaffinity");
	pthread_barrier_init(&job.start, NULL, bench_cores());
	pthread_barrier_init(&job.end, NULL, bench_cores());
	for (nth = 1; nth < bench_cores(); nth++) {
		if (pthread_create(&thread, NULL, other_core, (void *)nth))
			errx(1, "cannot start a thread");
	}
	__num_online_cpus = bench_cores();
	become_cpu(0);
	bench_possible_cpus(1);
	if (bench_run(BENCH_MAX_ROUNDS))
		errx(1, "the case after the last line failed, or its C and Rust disagree");
	return 0;
}

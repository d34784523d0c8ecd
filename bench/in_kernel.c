// SPDX-License-Identifier: GPL-2.0
/*
 * The benchmark's platform inside the kernel. katomic_bench.rs serialises the calls.
 */

#include <linux/cpu.h>
#include <linux/of.h>
#include <linux/sched/signal.h>
#include <linux/seq_buf.h>
#include <linux/timekeeping.h>
#include <linux/workqueue.h>

#ifdef CONFIG_S390
#include <asm/machine.h>
#endif
#ifdef CONFIG_X86
#include <asm/cpuid/api.h>
#endif

#include "bench.h"

int bench_in_kernel(unsigned int rounds);
const char *bench_text(void);

static char text[8192] = "# Write a number of rounds, such as 21, to the file run.\n";
static struct seq_buf output;

struct job {
	struct work_struct work;
	bench_loop *loop;
	struct bench_state *state;
	unsigned long laps;
};

static DEFINE_PER_CPU(struct job, jobs);

unsigned long long bench_now_ns(void)
{
	return ktime_get_ns();
}

unsigned int bench_cores(void)
{
	return num_online_cpus();
}

static void run_job(struct work_struct *work)
{
	struct job *job = container_of(work, struct job, work);

	job->loop(job->state, job->laps);
}

void bench_on_all_cores(bench_loop *loop, struct bench_state *s, unsigned long laps)
{
	unsigned int cpu;

	/* Keep this CPU's job from preempting us before the other CPUs' jobs are queued. */
	preempt_disable();
	for_each_online_cpu(cpu) {
		struct job *job = per_cpu_ptr(&jobs, cpu);

		*job = (struct job){ .loop = loop, .state = s, .laps = laps };
		INIT_WORK(&job->work, run_job);
		queue_work_on(cpu, system_highpri_wq, &job->work);
	}
	preempt_enable();
	for_each_online_cpu(cpu)
		flush_work(&per_cpu_ptr(&jobs, cpu)->work);
}

unsigned int bench_possible_cpus(unsigned int wanted)
{
	return num_possible_cpus();
}

/* Skips the cases that call __percpu_counter_limited_add(), which the kernel does not export. */
bool bench_can_run(const char *label)
{
	return !strstarts(label, "percpu_counter_limited_add") && strcmp(label, "workload/quota");
}

#ifdef CONFIG_SMP
/* This stub only lets the module link. bench_can_run() skips every case that would call it. */
bool __percpu_counter_limited_add(struct percpu_counter *fbc, s64 limit, s64 amount, s32 batch)
{
	WARN_ON_ONCE(1);
	return false;
}
#endif

static void put_thousandths(u64 value)
{
	u32 fraction = do_div(value, 1000);

	if (value || fraction)
		seq_buf_printf(&output, " %llu.%03u", value, fraction);
	else
		seq_buf_puts(&output, " -");
}

int bench_report(const char *label, unsigned int count, const struct bench_result *result)
{
	seq_buf_printf(&output, count ? "%s=%u" : "%s", label, count);
	put_thousandths(result->c);
	put_thousandths(result->ours);
	put_thousandths(result->kernel_crate);
	put_thousandths(result->ratio_per_mille);
	seq_buf_putc(&output, '\n');
	cond_resched();
	return signal_pending(current) ? -EINTR : 0;
}

static bool is_qemu(void)
{
	static const char *const boards[] = {
		"linux,dummy-virt", "riscv-virtio", "linux,dummy-loongson3", "qemu,pseries",
	};

#ifdef CONFIG_S390
	if (machine_is_kvm())
		return true;
#endif
	for (size_t i = 0; i < ARRAY_SIZE(boards); i++)
		if (of_machine_is_compatible(boards[i]))
			return true;
	return false;
}

static const char *emulation_warning(void)
{
#ifdef CONFIG_X86
	if (cpuid_base_hypervisor("TCGTCGTCGTCG", 0))
		return "this is an emulator, so these times say nothing about speed";
#endif
	if (is_qemu())
		return "this is an emulator unless QEMU uses KVM; then these times say nothing about speed";
	return NULL;
}

int bench_in_kernel(unsigned int rounds)
{
	const char *warning = emulation_warning();
	int err;

	seq_buf_init(&output, text, sizeof(text));
	if (warning) {
		pr_warn(KBUILD_MODNAME ": %s\n", warning);
		seq_buf_printf(&output, "# Warning: %s.\n", warning);
	}
	seq_buf_puts(&output, "# case, ns in C, in katomic, in the kernel crate, median of katomic/C\n");
	cpus_read_lock();
	migrate_disable();
	err = bench_run(rounds);
	migrate_enable();
	cpus_read_unlock();
	seq_buf_str(&output);
	return err;
}

const char *bench_text(void)
{
	return text;
}

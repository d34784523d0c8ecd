// SPDX-License-Identifier: GPL-2.0
/*
 * Sends NMIs and handles them. The kernel's interfaces for that are macros and
 * static calls, which Rust cannot use.
 */

#include <linux/cpumask.h>
#include <linux/delay.h>
#include <linux/err.h>
#include <linux/random.h>
#include <linux/sprintf.h>

#include "helpers.h"

#if defined(CONFIG_X86) && defined(CONFIG_X86_LOCAL_APIC)

#include <asm/apic.h>
#include <asm/nmi.h>

/* An NMI handler gets no data pointer, so the state is static and a module has only one source. */
static struct source {
	unsigned long in_use;
	struct nmiaction ours, unknown;
	char name[32];
	void (*fn)(void *data);
	void *data;
	/* The CPUs that are to call fn(), and those at which an NMI of ours may yet arrive. */
	struct cpumask pending, owed;
	/* The CPU whose pending bit may be set although its NMI has not been sent, or -1. */
	int sending_to;
} source;

/*
 * An NMI does not say who sent it. If an unrelated NMI runs this just before ours
 * arrives, then ours finds its pending bit clear, and the kernel would report it
 * as unknown, or panic.
 *
 * If ours has been sent by the time this returns, it comes directly after the
 * unrelated one. The kernel ignores such an NMI if the one before it had several
 * causes, so this returns a count of two. If ours has not been sent yet, it can
 * come at any time, and swallow() claims it.
 */
static int handle(unsigned int type, struct pt_regs *regs)
{
	int cpu = smp_processor_id();

	if (!cpumask_test_and_clear_cpu(cpu, &source.pending))
		return NMI_DONE;
	source.fn(source.data);
	assign_bit(cpu, cpumask_bits(&source.owed), READ_ONCE(source.sending_to) == cpu);
	return 2;
}

static int swallow(unsigned int type, struct pt_regs *regs)
{
	return cpumask_test_and_clear_cpu(smp_processor_id(), &source.owed);
}

static int add_handler(unsigned int type, struct nmiaction *action, nmi_handler_t handler)
{
	*action = (struct nmiaction){ .handler = handler, .name = source.name };
	INIT_LIST_HEAD(&action->list);
	return __register_nmi_handler(type, action);
}

void *katomic_nmi_register(void (*fn)(void *), void *data)
{
	int err;

	if (test_and_set_bit_lock(0, &source.in_use))
		return ERR_PTR(-EBUSY);
	/* Handlers are removed by name, and other modules have copies of this file. */
	snprintf(source.name, sizeof(source.name), "katomic-%llx", get_random_u64());
	source.fn = fn;
	source.data = data;
	source.sending_to = -1;
	cpumask_clear(&source.pending);
	cpumask_clear(&source.owed);
	err = add_handler(NMI_UNKNOWN, &source.unknown, swallow) ?:
	      add_handler(NMI_LOCAL, &source.ours, handle);
	if (err) {
		katomic_nmi_unregister(&source);
		return ERR_PTR(err);
	}
	return &source;
}

/* The caller must have interrupts disabled, which stops any CPU from going offline meanwhile. */
void katomic_nmi_send(void *nmi)
{
	struct source *s = nmi;
	unsigned int cpu;

	if (!boot_cpu_has(X86_FEATURE_APIC))
		return;
	for_each_possible_cpu(cpu) {
		WRITE_ONCE(s->sending_to, cpu);
		if (!cpu_online(cpu))
			cpumask_clear_cpu(cpu, &s->pending);
		else if (!cpumask_test_and_set_cpu(cpu, &s->pending))
			__apic_send_IPI_mask(cpumask_of(cpu), NMI_VECTOR);
	}
	WRITE_ONCE(s->sending_to, -1);
	/* This CPU has taken its own NMI by the end of the delay, so it is owed none. */
	udelay(5);
	cpumask_clear_cpu(smp_processor_id(), &s->owed);
}

void katomic_nmi_unregister(void *nmi)
{
	struct source *s = nmi;
	int tries;

	/* An NMI that arrives after its handler has gone is reported as unknown. */
	for (tries = 0; tries < 1000 && cpumask_intersects(&s->pending, cpu_online_mask); tries++)
		msleep(1);
	/* This waits for an RCU grace period, in which each CPU takes any NMI still in flight. */
	unregister_nmi_handler(NMI_LOCAL, s->name);
	unregister_nmi_handler(NMI_UNKNOWN, s->name);
	clear_bit_unlock(0, &s->in_use);
}

#else

void *katomic_nmi_register(void (*fn)(void *), void *data)
{
	return ERR_PTR(-ENODEV);
}

void katomic_nmi_send(void *nmi)
{
}

void katomic_nmi_unregister(void *nmi)
{
}

#endif

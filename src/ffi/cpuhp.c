// SPDX-License-Identifier: GPL-2.0
/*
 * Hotplug callbacks. All of a module's are instances of two dynamic states,
 * each of which exists only while it has one.
 */

#include <linux/cpuhotplug.h>
#include <linux/err.h>
#include <linux/mutex.h>
#include <linux/slab.h>

#include "helpers.h"

struct state {
	enum cpuhp_state range;
	const char *name;
	enum cpuhp_state number;
	unsigned int users;
};

struct katomic_hooks {
	struct hlist_node node;
	struct state *state;
	int (*fn)(void *data, unsigned int cpu, bool up);
	void *data;
};

static DEFINE_MUTEX(lock);
static struct state online_state = { CPUHP_AP_ONLINE_DYN, "katomic:online" };
static struct state dead_state = { CPUHP_BP_PREPARE_DYN, "katomic:dead" };

static int going_up(unsigned int cpu, struct hlist_node *node)
{
	struct katomic_hooks *hooks = container_of(node, struct katomic_hooks, node);

	return hooks->fn(hooks->data, cpu, true);
}

static int going_down(unsigned int cpu, struct hlist_node *node)
{
	struct katomic_hooks *hooks = container_of(node, struct katomic_hooks, node);

	hooks->fn(hooks->data, cpu, false);
	return 0;
}

static int get_state(struct state *state)
{
	int number;

	guard(mutex)(&lock);
	if (!state->users) {
		number = cpuhp_setup_state_multi(state->range, state->name,
						 state == &online_state ? going_up : NULL, going_down);
		if (number < 0)
			return number;
		state->number = number;
	}
	state->users++;
	return 0;
}

static void put_state(struct state *state)
{
	guard(mutex)(&lock);
	if (!--state->users)
		cpuhp_remove_multi_state(state->number);
}

struct katomic_hooks *katomic_hooks_add(bool dead, int (*fn)(void *, unsigned int, bool), void *data)
{
	struct katomic_hooks *hooks __free(kfree) = kmalloc(sizeof(*hooks), GFP_KERNEL);
	struct state *state = dead ? &dead_state : &online_state;
	int err;

	err = hooks ? get_state(state) : -ENOMEM;
	if (err)
		return ERR_PTR(err);
	*hooks = (struct katomic_hooks){ .state = state, .fn = fn, .data = data };
	err = cpuhp_state_add_instance(state->number, &hooks->node);
	if (err) {
		put_state(state);
		return ERR_PTR(err);
	}
	return no_free_ptr(hooks);
}

void katomic_hooks_remove(struct katomic_hooks *hooks)
{
	/* The CPUs that are online are not dead. */
	if (hooks->state == &dead_state)
		cpuhp_state_remove_instance_nocalls(hooks->state->number, &hooks->node);
	else
		cpuhp_state_remove_instance(hooks->state->number, &hooks->node);
	put_state(hooks->state);
	kfree(hooks);
}

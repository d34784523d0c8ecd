// SPDX-License-Identifier: GPL-2.0
/*
 * Runs both twins of each row on the same inputs, and compares everything
 * that they leave behind.
 */

#define pr_fmt(fmt) "katomic_twins: KTAP " fmt

#include <linux/moduleparam.h>
#include <linux/printk.h>
#include <linux/sched.h>
#include <linux/slab.h>
#include <linux/string.h>

#include "twins.h"

#define RANDOM_INPUTS 10000

DEFINE_SPINLOCK(twin_lock);

static bool saturate;
module_param(saturate, bool, 0);
MODULE_PARM_DESC(saturate, "Run only the refcount_t rows, on values that make them warn");

/* The operand is in the middle, so that a stray write shows. */
struct memory {
	u64 words[6];
};

struct input {
	struct memory memory;
	unsigned int offset;
	s64 i, j;
};

struct outcome {
	struct memory memory;
	s64 result;
	s64 old[3];
};

static struct memory __percpu *arena;
static u64 seed;

/* xorshift64 */
static u64 next_random(void)
{
	seed ^= seed << 13;
	seed ^= seed >> 7;
	seed ^= seed << 17;
	return seed;
}

#define EDGES 12

static s64 edge(const struct twin *t, unsigned int n)
{
	u64 sign = 1ULL << (8 * t->size - 1);
	const s64 edges[EDGES] = {
		0, 1, -1, 2, -2, sign, sign - 1, sign + 1,
		BIT_ULL(31), BIT_ULL(31) - 1, U32_MAX, BIT_ULL(32),
	};

	return edges[n];
}

static s64 edge_bit(unsigned int n)
{
	const s64 bits[EDGES] = { 0, 1, 7, 8, 31, 32, 33, 63, 64, 65, 128, twin_bitmap_bits - 1 };

	return bits[n];
}

/* Random bits would almost never be equal or near zero, which is where operations differ. */
static s64 random_value(const struct twin *t, s64 other)
{
	u64 r = next_random();

	switch (r & 7) {
	case 0:
	case 1:
		return other;
	case 2:
		return -other;
	case 3:
		return edge(t, (u32)(r >> 32) % EDGES);
	default:
		return next_random();
	}
}

static void set_operand(const struct twin *t, struct input *in, s64 value)
{
	void *p = (char *)&in->memory + in->offset;

	switch (t->size) {
	case 1: *(s8 *)p = value; break;
	case 2: *(s16 *)p = value; break;
	case 4: *(s32 *)p = value; break;
	default: *(s64 *)p = value;
	}
}

/* The first EDGES^3 inputs are every combination of edge values. */
static void make_input(const struct twin *t, unsigned int n, struct input *in)
{
	bool is_edge = n < EDGES * EDGES * EDGES;
	s64 value = is_edge ? edge(t, n % EDGES) : random_value(t, 1);
	unsigned int w;

	for (w = 0; w < ARRAY_SIZE(in->memory.words); w++)
		in->memory.words[w] = next_random();
	in->i = is_edge ? edge(t, n / EDGES % EDGES) : random_value(t, value);
	in->j = is_edge ? edge(t, n / EDGES / EDGES) : random_value(t, value);
	if (t->target == ON_BITMAP || t->target == ON_CLEAR_BIT) {
		in->offset = 8;
		in->i = is_edge ? edge_bit(n / EDGES % EDGES) : (u32)next_random() % twin_bitmap_bits;
	} else if (t->target >= ON_REFS_FROM_0 && !saturate) {
		in->offset = 16;
		value = t->target - ON_REFS_FROM_0 + n % 4;
		in->i = 1 + n / 4 % (u32)max(value, 1);
	} else {
		in->offset = 16 + (next_random() & 15 & -t->size);
	}
	if (t->target == ON_FLAG) {
		value &= 1;
		in->i &= 1;
		in->j &= 1;
	}
	set_operand(t, in, value);
	if (t->target == ON_CLEAR_BIT)
		__clear_bit(in->i, (void *)&in->memory + in->offset);
}

static void run(const struct twin *t, twin_call *fn, const struct input *in, struct outcome *out)
{
	struct memory *memory = this_cpu_ptr(arena);
	unsigned long base = t->target == ON_PER_CPU ? (__force unsigned long)arena :
						       (unsigned long)memory;
	void *v = (void *)(base + in->offset);

	*memory = in->memory;
	out->old[0] = out->old[1] = out->old[2] = 0x5a5a5a5a5a5a5a5aLL;
	out->result = fn(v, in->i, in->j, &out->old[1]);
	out->memory = *memory;
}

static bool agree(const struct twin *t, twin_call *rust, bool explain)
{
	struct outcome theirs, ours;
	struct input in;
	unsigned int n;

	seed = 0x9e3779b97f4a7c15ULL;
	for (n = 0; n < EDGES * EDGES * EDGES + RANDOM_INPUTS; n++) {
		make_input(t, n, &in);
		/* refcount_t warns only once, so run ours first to show that it warns. */
		run(t, rust, &in, &ours);
		run(t, t->c, &in, &theirs);
		if (!memcmp(&theirs, &ours, sizeof(ours)))
			continue;
		if (explain) {
			pr_info("note input %u: offset %u i %llx j %llx\n", n, in.offset, in.i, in.j);
			pr_info("note before %*phN\n", (int)sizeof(in.memory), &in.memory);
			pr_info("note C      %*phN\n", 64, &theirs);
			pr_info("note ours   %*phN\n", 64, &ours);
		}
		return false;
	}
	return true;
}

static const struct twin *find(const char *name)
{
	const struct twin *t = twins;

	while (t->name && strcmp(t->name, name))
		t++;
	return t;
}

static void control(const char *c_name, const char *rust_name)
{
	const struct twin *c = find(c_name), *rust = find(rust_name);
	bool caught = c->name && rust->name && !agree(c, rust->rust, false);

	pr_info("%s control: %s is not %s\n", caught ? "pass" : "fail", c_name, rust_name);
}

bool twin_may_sleep(void)
{
	return in_task();
}

int twins_run(void)
{
	const struct twin *t;

	arena = alloc_percpu(struct memory);
	if (!arena)
		return -ENOMEM;
	migrate_disable();
	for (t = twins; t->name; t++) {
		if (saturate && t->target < ON_REFS_FROM_0)
			continue;
		pr_info("%s %s\n", agree(t, t->rust, true) ? "pass" : "fail", t->name);
		cond_resched();
	}
	control("atomic_fetch_add", "atomic_add_return");	/* differs in the result */
	control("set_bit", "change_bit");			/* in the operand */
	control("WRITE_ONCE/8", "WRITE_ONCE/16");		/* in the next byte */
	migrate_enable();
	free_percpu(arena);
	pr_info("end\n");
	return 0;
}

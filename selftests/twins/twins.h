/* SPDX-License-Identifier: GPL-2.0 */
#ifndef KATOMIC_TWINS_H
#define KATOMIC_TWINS_H

#include <linux/atomic.h>
#include <linux/bitops.h>
#include <linux/percpu.h>
#include <linux/spinlock.h>
#include <linux/sched.h>
#include <asm/local.h>
#include <asm/local64.h>

/* Both functions are `result f(target *v, value i, value j, value *old)`. */
struct twin {
	const char *name;
	unsigned int size;
	enum { ON_WORD, ON_BITMAP, ON_PER_CPU } target;
	enum { RETURNS_VOID, RETURNS_BOOL, RETURNS_VALUE } result;
	void *c;
	void *rust;
};

extern const struct twin twins[];
extern const unsigned int twin_bitmap_bits;
extern spinlock_t twin_lock;

int twins_run(void);

/* The rest is for the generated rows. */
#ifdef BITMAP_BITS

typedef void *pointer;

#define lock (&twin_lock)

#ifndef local_dec_return
#define local_dec_return(l) local_sub_return(1, l)
#endif

#ifndef local64_dec_return
#define local64_dec_return(l) local64_sub_return(1, l)
#endif

static __always_inline unsigned long valid_bit(unsigned long nr)
{
	if (nr >= BITMAP_BITS)
		__builtin_unreachable();
	return nr;
}

static __always_inline bool unlock_if(bool held, spinlock_t *l)
{
	if (held)
		spin_unlock(l);
	return held;
}

#endif /* BITMAP_BITS */
#endif /* KATOMIC_TWINS_H */

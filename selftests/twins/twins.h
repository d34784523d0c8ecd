/* SPDX-License-Identifier: GPL-2.0 */
#ifndef KATOMIC_TWINS_H
#define KATOMIC_TWINS_H

/* Linux 6.18's bit_spinlock.h does not compile on its own. */
#include <linux/spinlock.h>

#include <linux/atomic.h>
#include <linux/bit_spinlock.h>
#include <linux/bitmap.h>
#include <linux/bitops.h>
#include <linux/refcount.h>
#include <linux/wait_bit.h>
#include <linux/percpu.h>
#include <linux/sched.h>
#include <asm/local.h>
#include <asm/local64.h>

/* Calls `result f(target *v, value i, value j, value *old)`, with `*old` set to `i`. */
typedef s64 twin_call(void *v, s64 i, s64 j, void *old);

struct twin {
	const char *name;
	unsigned int size;
	enum {
		ON_WORD, ON_FLAG, ON_BITMAP, ON_CLEAR_BIT, ON_PER_CPU,
		ON_REFS_FROM_0, ON_REFS_FROM_1, ON_REFS_FROM_2,
	} target;
	twin_call *c, *rust;
};

extern const struct twin twins[];
extern const unsigned int twin_bitmap_bits;
extern spinlock_t twin_lock;

int twins_run(void);
bool twin_may_sleep(void);

/* The rest is for the generated rows. */
#ifdef BITMAP_BITS

typedef void *pointer;

/* What an AtomicFlag holds. */
#if defined(CONFIG_X86_64) || defined(CONFIG_UML) || defined(CONFIG_ARM) || defined(CONFIG_ARM64)
typedef u8 flag_t;
#else
typedef int flag_t;
#endif

/*
 * Indirect calls all have one type, for kCFI. With GCC a per-CPU target is in
 * another address space, to which only an integer converts.
 */
#define CALLER(f, target, type, call)				\
static s64 call_##f(void *address, s64 i, s64 j, void *old)	\
{								\
	target *v = (target *)(unsigned long)address;		\
								\
	*(type *)old = (type)i;					\
	return call;						\
}
#define CALL(f, target, type) CALLER(f, target, type, (s64)f(v, (type)i, (type)j, old))
#define CALL_VOID(f, target, type) CALLER(f, target, type, (f(v, (type)i, (type)j, old), 0))

#define lock (&twin_lock)
#define BITS ((unsigned long)BITMAP_BITS)
#define LAST BITMAP_LAST_WORD_MASK(BITMAP_BITS)

/* Checks that the caller may sleep, as our waits do. It is true if the wait then succeeds. */
#define if_may_sleep(wait) (twin_may_sleep() && !(wait))

/* On a 32-bit kernel, READ_ONCE() of 64 bits can tear. */
#define read_counter(v) (sizeof(*(v)) > sizeof(long) ?				\
	atomic64_read((atomic64_t *)(v)) : READ_ONCE((v)->counter))

/* The loop that try_update() replaces. It yields the last value that it read. */
#define sum_unless(try_cmpxchg, v, i, unless) ({				\
	typeof(i) seen = read_counter(v);					\
										\
	while (seen != (unless) && !try_cmpxchg(v, &seen, seen + (i)))		\
		;								\
	seen;									\
})

/* The loop that fetch_max() and fetch_min() replace. Unless @always, it stores only a change. */
#define keep(try_cmpxchg, choose, v, i, always) ({				\
	typeof(i) seen = read_counter(v);					\
										\
	while ((always || choose(seen, i) != seen) &&				\
	       !try_cmpxchg(v, &seen, choose(seen, i)))				\
		;								\
	seen;									\
})

/* A wait's condition. It is always true, but the compiler cannot tell, so it keeps the loop. */
static __always_inline bool stop(s64 value)
{
	unsigned long yes = (u8)value | 1;

	asm volatile("" : "+r"(yes));
	return yes;
}

/* C has no find_and_set_bit(). This is the loop that its callers write. */
#define claim(v, hint, find, won) ({						\
	unsigned long at = find(v, BITS, hint);					\
										\
	if (at >= BITS)								\
		at = find(v, BITS, 0);						\
	while (at < BITS && !(won(at, v)))					\
		at = find(v, BITS, 0);						\
	at;									\
})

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

/*
 * Without SMP or DEBUG_SPINLOCK, C's bit_spin_trylock() ignores the bit and
 * always succeeds. katomic's fails on a set bit there too.
 */
#if defined(CONFIG_SMP) || defined(CONFIG_DEBUG_SPINLOCK)
#define held_unseen(nr, v) false
#else
#define held_unseen(nr, v) test_bit(nr, v)
#endif

static __always_inline bool unlock_if(bool held, spinlock_t *l)
{
	if (held)
		spin_unlock(l);
	return held;
}

#endif /* BITMAP_BITS */
#endif /* KATOMIC_TWINS_H */

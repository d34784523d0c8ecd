// SPDX-License-Identifier: GPL-2.0
/*
 * Workloads that call a handler function for each item, as the kernel calls a driver's handler.
 * handlers.rs has the same workloads in Rust.
 */

#include <linux/bitmap.h>
#include <linux/bottom_half.h>
#include <linux/percpu.h>
#include <linux/spinlock.h>
#include <linux/u64_stats_sync.h>
/* These headers come last, because they do not include everything that they need. */
#include <linux/bit_spinlock.h>
#include <linux/local_lock.h>

#include "state.h"
#include "workloads.h"

/*
 * Defines a workload that, for each item, takes an object from a per-CPU cache and puts one back.
 * @enter takes the lock and is true if it succeeded, and @leave releases the lock.
 */
#define CACHE(name, lock_type, initial, enter, leave)				\
struct name {									\
	lock_type lock;								\
	struct object_cache cache;						\
};										\
										\
static DEFINE_PER_CPU(struct name, name##s) = { .lock = initial(lock) };	\
										\
static HANDLER u32 name##_get(void)						\
{										\
	lock_type __percpu *lock = &name##s.lock;				\
	unsigned long __maybe_unused flags;					\
	u32 object;								\
										\
	if (unlikely(!(enter)))							\
		return 0;							\
	object = cache_pop(this_cpu_ptr(&name##s.cache));			\
	leave;									\
	return object;								\
}										\
										\
static HANDLER void name##_put(u32 object)					\
{										\
	lock_type __percpu *lock = &name##s.lock;				\
	unsigned long __maybe_unused flags;					\
										\
	if (unlikely(!(enter)))							\
		return;								\
	cache_push(this_cpu_ptr(&name##s.cache), object);			\
	leave;									\
}										\
										\
u64 name(struct bench_device *dev)						\
{										\
	u64 total = 0;								\
	u32 x;									\
										\
	for_each_item(x, dev) {							\
		total += name##_get();						\
		name##_put(x);							\
	}									\
	return total + name##_get();						\
}

#define PLAIN(name, enter, leave) \
	CACHE(name, local_lock_t, INIT_LOCAL_LOCK, ({ enter; true; }), leave)
#define TRIED(name, enter, leave) CACHE(name, local_trylock_t, INIT_LOCAL_TRYLOCK, enter, leave)

PLAIN(cache_lock, local_lock(lock), local_unlock(lock))
PLAIN(cache_lock_bh, local_bh_disable(); local_lock_nested_bh(lock),
      local_unlock_nested_bh(lock); local_bh_enable())
PLAIN(cache_lock_irqsave, local_lock_irqsave(lock, flags), local_unlock_irqrestore(lock, flags))

TRIED(tried_lock, local_trylock(lock), local_unlock(lock))
TRIED(tried_lock_bh, (local_bh_disable(), local_trylock(lock) || (local_bh_enable(), false)),
      local_unlock(lock); local_bh_enable())
TRIED(tried_lock_irqsave, local_trylock_irqsave(lock, flags), local_unlock_irqrestore(lock, flags))

struct traffic {
	u64_stats_t packets, bytes;
	struct u64_stats_sync sync;
};

static DEFINE_PER_CPU(struct traffic, traffic);

static HANDLER void count_packet(u32 len)
{
	struct traffic *stats = get_cpu_ptr(&traffic);

	u64_stats_update_begin(&stats->sync);
	u64_stats_inc(&stats->packets);
	u64_stats_add(&stats->bytes, len);
	u64_stats_update_end(&stats->sync);
	put_cpu_ptr(&traffic);
}

static HANDLER u64 total_traffic(void)
{
	u64 all_packets = 0, all_bytes = 0, packets, bytes;
	unsigned int cpu, start;

	for_each_possible_cpu(cpu) {
		const struct traffic *stats = per_cpu_ptr(&traffic, cpu);

		do {
			start = u64_stats_fetch_begin(&stats->sync);
			packets = u64_stats_read(&stats->packets);
			bytes = u64_stats_read(&stats->bytes);
		} while (u64_stats_fetch_retry(&stats->sync, start));
		all_packets += packets;
		all_bytes += bytes;
	}
	return all_packets + 3 * all_bytes;
}

/* Counts packets and bytes as a network driver does. */
u64 stats_add(struct bench_device *dev)
{
	u64 before = total_traffic();
	u32 x;

	for_each_item(x, dev)
		count_packet(x >> 21);
	return total_traffic() - before;
}

/* Reads those statistics from every CPU. */
u64 stats_sum(struct bench_device *dev)
{
	u64 before = total_traffic(), total = 0;
	unsigned int i;

	count_packet(7);
	for (i = 0; i < ITEMS; i++)
		total += total_traffic() - before;
	return total;
}

static HANDLER unsigned int count_busy(const unsigned long *map, unsigned int bits)
{
	return bitmap_weight(map, bits);
}

/* Counts the busy tags of a queue, whose depth is known only at run time. */
u64 weight(struct bench_device *dev)
{
	u64 total = 0;
	u32 x;

	for_each_item(x, dev)
		total += count_busy(dev->map + x % 32, dev->queue_depth);
	return total;
}

static HANDLER bool charge(struct percpu_counter *used, s64 amount)
{
	return percpu_counter_limited_add(used, 1LL << 60, amount);
}

static HANDLER void uncharge(struct percpu_counter *used, s64 amount)
{
	percpu_counter_sub(used, amount);
}

/* Charges each item to a quota that is far from its limit, and releases the previous charge. */
u64 quota(struct bench_device *dev)
{
	struct percpu_counter *used = &dev->state->c_counter;
	u64 charged = 0;
	u32 x, last = 0;

	for_each_item(x, dev) {
		charged += charge(used, x % 8 + 1);
		uncharge(used, last);
		last = x % 8 + 1;
	}
	uncharge(used, last);
	return charged;
}

static HANDLER void touch_bucket(struct bench_device *dev, unsigned int bucket)
{
	bit_spin_lock(bucket % SLOTS, dev->locks);
	atomic_set(&dev->depth[bucket % SLOTS], atomic_read(&dev->depth[bucket % SLOTS]) + 1);
	bit_spin_unlock(bucket % SLOTS, dev->locks);
}

/* Changes a hash bucket under its bit spinlock. */
u64 bucket_lock(struct bench_device *dev)
{
	u32 x;

	for_each_item(x, dev)
		touch_bucket(dev, x);
	return 0;
}

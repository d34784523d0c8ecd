// SPDX-License-Identifier: GPL-2.0
/*
 * The cases of a driver's I/O path: references and tags. One loop calls the handlers of either
 * language, and io_path.rs has those in Rust.
 *
 * Only `make bench` builds this file, and as it would a part of the kernel itself. So its SRCU
 * structures need no initialisation at run time.
 */

#include <linux/percpu-refcount.h>
#include <linux/sbitmap.h>
#include <linux/srcu.h>

#include "state.h"

#define TAGS_PER_CORE 128
/* The number of requests in a lap, in a burst, and in a batch that one core hands to the other. */
#define BATCH 16
/* The number of tags that each core holds in the "queued" and "bursts" cases. */
#define IN_FLIGHT 32
/* The number of batches that can be on their way to the other core. */
#define BATCHES 8

struct c_host {
	struct percpu_ref users;
	bool unplugged;
	int status;
	struct sbitmap_queue tags;
};

struct rust_host;

struct rust_host *rust_new_host(unsigned int depth);
int rust_read_status(struct rust_host *host);
int rust_get_tag(struct rust_host *host);
int rust_put_tag(struct rust_host *host, unsigned int tag);

/* These are not static, so that the compiler cannot specialise a handler for its one host. */
struct c_host *c_host;
struct rust_host *rust_host;

DEFINE_STATIC_SRCU(unplug_srcu);
#ifdef DEFINE_STATIC_SRCU_FAST
DEFINE_STATIC_SRCU_FAST(fast_srcu);
#else
DEFINE_STATIC_SRCU(fast_srcu);
#endif

/* Reads the status of a device that may be removed at any time. */
static HANDLER int c_read_status(struct c_host *host)
{
	int status;

	if (unlikely(!percpu_ref_tryget_live(&host->users)))
		return -ENODEV;
	status = READ_ONCE(host->status);
	percpu_ref_put(&host->users);
	return status;
}

/* Does that as drm_dev_enter() and drm_dev_exit() do, but without the calls of those two. */
static HANDLER int srcu_read_status(struct c_host *host)
{
	int index = srcu_read_lock(&unplug_srcu);
	int status = unlikely(READ_ONCE(host->unplugged)) ? -ENODEV : READ_ONCE(host->status);

	srcu_read_unlock(&unplug_srcu, index);
	return status;
}

static HANDLER int fast_read_status(struct c_host *host)
{
	struct srcu_ctr __percpu *counters = srcu_read_lock_fast(&fast_srcu);
	int status = unlikely(READ_ONCE(host->unplugged)) ? -ENODEV : READ_ONCE(host->status);

	srcu_read_unlock_fast(&fast_srcu, counters);
	return status;
}

/*
 * These two are inline, because sbitmap's functions are calls already. They leave out the
 * get_cpu() of sbitmap_queue_get(), and write no other CPU's hint.
 */
static __always_inline int c_get_tag(struct c_host *host)
{
	return __sbitmap_queue_get(&host->tags);
}

static __always_inline int c_put_tag(struct c_host *host, unsigned int tag)
{
	sbitmap_queue_clear(&host->tags, tag, raw_smp_processor_id());
	return 0;
}

static bool failed;

/* No handler should fail. If one does, this notes it and returns a number that is a valid tag. */
static __always_inline unsigned int checked(int result)
{
	if (likely(result >= 0))
		return result;
	WRITE_ONCE(failed, true);
	return 0;
}

#define REFERENCE_LOOP(name, host)						\
static void name##_references(struct bench_state *s, unsigned long laps)	\
{										\
	for (laps *= BATCH; laps; laps--)					\
		checked(name##_read_status(host));				\
}

REFERENCE_LOOP(c, c_host)
REFERENCE_LOOP(srcu, c_host)
REFERENCE_LOOP(fast, c_host)
REFERENCE_LOOP(rust, rust_host)

static struct batch {
	u16 tags[BATCH];
	bool full;
} __aligned(128) batches[BATCHES];

static __always_inline struct batch *wait_for_batch(unsigned long lap, bool full)
{
	struct batch *batch = &batches[lap % BATCHES];

	smp_cond_load_acquire(&batch->full, VAL == full);
	return batch;
}

#define GET(name) checked(name##_get_tag(name##_host))
#define PUT(name, tag) checked(name##_put_tag(name##_host, tag))

#define TAG_LOOPS(name)								\
/* Frees each tag at once. */							\
static void name##_tags(struct bench_state *s, unsigned long laps)		\
{										\
	for (laps *= BATCH; laps; laps--)					\
		PUT(name, GET(name));						\
}										\
										\
/* Keeps IN_FLIGHT tags. It frees the oldest @burst, and takes as many. */	\
static __always_inline void name##_queue(unsigned long laps, unsigned int burst) \
{										\
	unsigned int held[IN_FLIGHT], i;					\
	unsigned long done;							\
										\
	for (i = 0; i < IN_FLIGHT; i++)						\
		held[i] = GET(name);						\
	for (done = 0; done < laps * BATCH; done += burst) {			\
		for (i = 0; i < burst; i++)					\
			PUT(name, held[done % IN_FLIGHT + i]);			\
		for (i = 0; i < burst; i++)					\
			held[done % IN_FLIGHT + i] = GET(name);			\
	}									\
	for (i = 0; i < IN_FLIGHT; i++)						\
		PUT(name, held[i]);						\
}										\
										\
static void name##_queued(struct bench_state *s, unsigned long laps)		\
{										\
	name##_queue(laps, 1);							\
}										\
										\
static void name##_bursts(struct bench_state *s, unsigned long laps)		\
{										\
	name##_queue(laps, BATCH);						\
}										\
										\
/* CPU 0 takes the tags, and CPU 1 frees them. */				\
static void name##_handed_over(struct bench_state *s, unsigned long laps)	\
{										\
	unsigned int cpu = raw_smp_processor_id(), i;				\
	struct batch *batch;							\
										\
	for (; cpu == 0 && laps; laps--) {					\
		batch = wait_for_batch(laps, false);				\
		for (i = 0; i < BATCH; i++)					\
			batch->tags[i] = GET(name);				\
		smp_store_release(&batch->full, true);				\
	}									\
	for (; cpu == 1 && laps; laps--) {					\
		batch = wait_for_batch(laps, true);				\
		for (i = 0; i < BATCH; i++)					\
			PUT(name, batch->tags[i]);				\
		smp_store_release(&batch->full, false);				\
	}									\
}

TAG_LOOPS(c)
TAG_LOOPS(rust)

#define ON_ONE_AND_ALL(label, c, rust) \
	{ { label, { c, rust }, BATCH }, { label "/cores", { c, rust }, BATCH } }

static const struct bench_case cases[][2] = {
	ON_ONE_AND_ALL("io/reference", c_references, rust_references),
	ON_ONE_AND_ALL("io/reference/srcu", srcu_references, rust_references),
	ON_ONE_AND_ALL("io/reference/srcu_fast", fast_references, rust_references),
	ON_ONE_AND_ALL("io/tag", c_tags, rust_tags),
	ON_ONE_AND_ALL("io/tag/queued", c_queued, rust_queued),
	ON_ONE_AND_ALL("io/tag/bursts", c_bursts, rust_bursts),
};

static const struct bench_case handed_over = {
	"io/tag/other_core", { c_handed_over, rust_handed_over }, BATCH
};

static void never_released(struct percpu_ref *ref)
{
}

static int create_hosts(void)
{
	static struct c_host host __aligned(128);
	unsigned int depth = TAGS_PER_CORE * bench_cores(), cpu;

	c_host = &host;
	rust_host = rust_new_host(depth);
	if (!rust_host || percpu_ref_init(&host.users, never_released, 0, GFP_KERNEL) ||
	    sbitmap_queue_init_node(&host.tags, depth, -1, false, GFP_KERNEL, NUMA_NO_NODE))
		return -ENOMEM;
	/* sbitmap starts each CPU at a random tag. Its best case is a word for each. */
	for_each_possible_cpu(cpu)
		*per_cpu_ptr(host.tags.sb.alloc_hint, cpu) = cpu * TAGS_PER_CORE;
	return 0;
}

int bench_run_io_path(unsigned int rounds)
{
	int err = create_hosts();
	unsigned int i;

	for (i = 0; !err && i < ARRAY_SIZE(cases); i++) {
		err = bench_measure(&cases[i][0], 0, rounds, false) ?:
		      bench_measure(&cases[i][1], bench_cores(), rounds, true);
	}
	if (!err && bench_cores() > 1)
		err = bench_measure(&handed_over, 0, rounds, true);
	return err ?: failed ? -EILSEQ : 0;
}

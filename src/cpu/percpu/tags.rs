// SPDX-License-Identifier: GPL-2.0

//! An allocator of small numbers, for the requests that a device has in flight.
//!
//! Each tag has a word of its own, so freeing it is a plain store. The word counts how often the
//! tag has been taken or freed, and so is odd while the tag is taken. A CPU keeps only hints of
//! where to look, and never a tag. It stays in one block of tags while that has a free one, so that
//! it keeps to cache lines that no other CPU uses.
//!
//! A task that is about to sleep must either see a freed tag, or be seen by the CPU that frees it.
//! That takes a full barrier on both sides. The first task to wait supplies the other side's, with
//! a cross-CPU call. From then on `put` executes the barrier itself, until it has found nobody
//! waiting [`QUIET_PUTS`] times in a row. So a busy allocator does not keep interrupting the CPUs.

use super::DynPerCpu;
use crate::{
    cpu::{local::LocalU32, smp},
    per_cpu_struct,
    sync::{
        atomic::{Atomic, Full, Relaxed, Release},
        barrier::{barrier, smp_mb, smp_rmb},
        wait::{Sleep, WaitQueue},
    },
};
use core::mem::ManuallyDrop;
use kernel::{
    alloc::Flags,
    cpu::{nr_cpu_ids, CpuId},
    prelude::*,
};

const MAX_DEPTH: usize = 1 << 20;

/// A search starts no more passes once it has read this many words, counting at least
/// `SHORTEST_PASS` for each.
const SEARCH_BUDGET: usize = 1 << 18;
const SHORTEST_PASS: usize = SEARCH_BUDGET / 64;

/// The bit of a tag's word that is set while the tag is taken.
const TAKEN: u32 = 1;

/// The low bits of `TagAllocator::waiting`, and the number of puts that they start at.
const QUIET_PUTS: u32 = (1 << 10) - 1;

/// What each task in `get` adds to `TagAllocator::waiting`. The other 22 bits can count as many
/// tasks as there can be.
const WAITER: u32 = QUIET_PUTS + 1;

/// The smallest block fills a cache line of 64 bytes, and the largest is quickly searched.
const MIN_BLOCK: u32 = 16;
const MAX_BLOCK: u32 = 64;

per_cpu_struct! {
    /// Where a CPU looks for a tag. A hint can be out of range, and a lost update does no harm.
    struct Hints {
        /// The tag to try first. The rest of its block comes next.
        next: LocalU32,
        /// Where the latest search of all the tags ended. Tags are mostly freed in the order in
        /// which they were taken, so those after it are more likely to be free than those after
        /// `next`.
        frontier: LocalU32,
    }
}

/// Hands out the numbers below a depth, each to one user at a time. C: `sbitmap_queue`.
///
/// Taking a tag has acquire ordering, and freeing it has release ordering. So its next user sees
/// all that its last one did. A tag may be freed on any CPU, and every free tag is there for all.
///
/// [`try_get`](Self::try_get) works in any context. Freeing a tag may wake a task, so it needs a
/// context that could take a `SpinLockIrq`, unless no task ever calls [`get`](Self::get). Drop
/// the allocator only where you may sleep, because its memory may have come from `vmalloc()`.
///
/// # Examples
///
/// ```
/// use katomic::percpu::TagAllocator;
///
/// let tags = KBox::pin_init(TagAllocator::new(2, GFP_KERNEL), GFP_KERNEL)?;
/// let first = tags.get()?;
/// let in_flight = tags.try_get().ok_or(EBUSY)?.into_index();
/// assert_ne!(first.index(), in_flight);
/// assert!(tags.try_get().is_none());
///
/// tags.put(in_flight)?;
/// assert_eq!(tags.get()?.index(), in_flight);
/// ```
#[doc(alias("sbitmap", "sbitmap_queue"))]
#[pin_data]
pub struct TagAllocator {
    words: KVVec<Atomic<u32>>,
    hints: DynPerCpu<Hints>,
    /// One less than the number of tags in a block, which is a power of two.
    block_mask: u32,
    /// The number of waiters, and the number of quiet puts that are left. While the second is not
    /// zero, every put is known to see that this word is not zero.
    waiting: Atomic<u32>,
    #[pin]
    queue: WaitQueue,
}

impl TagAllocator {
    /// Returns the initialiser of an allocator whose `depth` tags are all free. It takes four bytes
    /// for each tag, and fails with `EINVAL` unless `depth` is from 1 to 1,048,576.
    ///
    /// C: `sbitmap_queue_init_node()`.
    #[doc(alias = "sbitmap_queue_init_node")]
    pub fn new(depth: usize, flags: Flags) -> impl PinInit<Self, Error> {
        // The CPUs start far apart, so that they use different cache lines.
        let stride = (depth as u32).div_ceil(nr_cpu_ids().max(1));
        let hints = move |cpu: CpuId| {
            let start = || LocalU32::new(cpu.as_u32().wrapping_mul(stride));
            Ok(Hints {
                next: start(),
                frontier: start(),
            })
        };
        try_pin_init!(Self {
            words: Self::free_words(depth, flags)?,
            hints: DynPerCpu::new(hints, flags)?,
            block_mask: (1 << stride.clamp(MIN_BLOCK, MAX_BLOCK).ilog2()) - 1,
            waiting: Atomic::new(0),
            queue <- WaitQueue::new(),
        })
    }

    fn free_words(depth: usize, flags: Flags) -> Result<KVVec<Atomic<u32>>> {
        if !(1..=MAX_DEPTH).contains(&depth) {
            return Err(EINVAL);
        }
        let mut words = KVVec::with_capacity(depth, flags)?;
        (0..depth).try_for_each(|_| words.push(Atomic::new(0), flags))?;
        Ok(words)
    }

    /// Returns the tag after `index` in its block, or the block's first after its last.
    #[inline(always)]
    fn next_in_block(&self, index: u32) -> u32 {
        (index & !self.block_mask) | (index.wrapping_add(1) & self.block_mask)
    }

    /// Takes the tag if it is in range and free.
    ///
    /// An acquire would do for the tag itself. But `search` must not see this tag taken while it
    /// misses one that the caller has freed before.
    #[inline(always)]
    fn claim(&self, index: usize) -> Option<Tag<'_>> {
        let word = self.words.get(index)?;
        if word.load(Relaxed) & TAKEN != 0 || word.fetch_or(TAKEN, Full) & TAKEN != 0 {
            return None;
        }
        let next = self.next_in_block(index as u32);
        self.hints.field(Hints::next).this_cpu_write(next);
        Some(Tag { tags: self, index })
    }

    /// Takes a tag without sleeping, or returns `None` if all are taken. C: `sbitmap_queue_get()`.
    ///
    /// It never misses a tag that is free throughout the call. If tags are freed and taken while it
    /// looks, it looks again, where C would give up. So that this ends, it looks at most 64 times,
    /// and less often if the depth is many thousands.
    #[doc(alias("sbitmap_get", "sbitmap_queue_get", "__sbitmap_queue_get"))]
    #[inline(always)]
    pub fn try_get(&self) -> Option<Tag<'_>> {
        let hint = self.hints.field(Hints::next).this_cpu_read();
        self.claim(hint as usize).or_else(|| self.claim_other(hint))
    }

    /// Takes another tag of the block of `hint`, or else one from anywhere.
    #[inline(never)]
    fn claim_other(&self, hint: u32) -> Option<Tag<'_>> {
        let first = hint & !self.block_mask;
        for step in 1..self.block_mask.wrapping_add(1) {
            let index = first | (hint.wrapping_add(step) & self.block_mask);
            if let Some(tag) = self.claim(index as usize) {
                return Some(tag);
            }
        }
        let frontier = self.hints.field(Hints::frontier);
        let tag = self.search(frontier.this_cpu_read() as usize)?;
        frontier.this_cpu_write(tag.index as u32);
        Some(tag)
    }

    /// One pass can miss every free tag, if others free tags behind it and take them ahead of it.
    /// The words only count up, so two passes with the same sum prove that nothing has changed. A
    /// saturated device changes them all the time, so the number of passes has a limit.
    fn search(&self, hint: usize) -> Option<Tag<'_>> {
        let start = hint.min(self.words.len());
        let (mut previous, mut budget) = (None, SEARCH_BUDGET);
        loop {
            let mut sum = 0u32;
            for index in Iterator::chain(start..self.words.len(), 0..start) {
                let word = self.words.get(index)?.load(Relaxed);
                if word & TAKEN == 0 {
                    if let Some(tag) = self.claim(index) {
                        return Some(tag);
                    }
                }
                sum = sum.wrapping_add(word);
            }
            budget = budget.saturating_sub(self.words.len().max(SHORTEST_PASS));
            if previous.replace(sum) == Some(sum) || budget == 0 {
                return None;
            }
            smp_rmb();
        }
    }

    /// Takes a tag, and sleeps until there is one. A signal ends the wait, which has the
    /// [errors](crate::wait#errors) of every other.
    ///
    /// Each freed tag wakes one waiter. As in C, a caller that has not waited may take it first.
    /// The first task to wait after a quiet time interrupts each online CPU once.
    #[inline]
    pub fn get(&self) -> Result<Tag<'_>> {
        self.get_state(Sleep::INTERRUPTIBLE)
    }

    /// Like [`get`](Self::get), but `sleep` gives the task state, the timeout and the I/O
    /// accounting.
    #[inline]
    pub fn get_state(&self, sleep: Sleep) -> Result<Tag<'_>> {
        crate::sync::wait::ensure_may_sleep()?;
        self.try_get().map_or_else(|| self.wait(sleep), Ok)
    }

    #[cold]
    fn wait(&self, sleep: Sleep) -> Result<Tag<'_>> {
        let mut tag = None;
        let result = self.announce_waiter().and_then(|()| {
            self.queue.wait_event_exclusive(sleep, || {
                tag = self.try_get();
                tag.is_some()
            })
        });
        self.waiting.sub(WAITER, Relaxed);
        result.and_then(|()| tag.ok_or(EBUSY))
    }

    /// Counts the caller as a waiter. Afterwards each put either wakes a waiter, or is visible to
    /// the caller.
    fn announce_waiter(&self) -> Result {
        // Pairs with the barrier in `wake`, and with the release below in an earlier waiter.
        if self.waiting.fetch_add(WAITER, Full) & QUIET_PUTS == 0 {
            smp::on_each_cpu(|_| smp_mb())?;
        }
        self.waiting.fetch_or(QUIET_PUTS, Release);
        Ok(())
    }

    /// Frees the tag whose number came from [`Tag::into_index`]. C: `sbitmap_queue_clear()`.
    ///
    /// Fails with `EINVAL`, and changes nothing, if `index` is out of range or the tag is free. So
    /// a second put is refused if it comes after the first, and before the tag is taken again.
    /// Otherwise it can succeed and free the next user's tag, which may then be given to a third.
    /// Two puts that race can both succeed, so the result cannot decide who ends a request.
    #[doc(alias("sbitmap_put", "sbitmap_queue_clear"))]
    #[inline(always)]
    pub fn put(&self, index: usize) -> Result {
        let word = self.words.get(index).ok_or(EINVAL)?;
        let count = word.load(Relaxed);
        if count & TAKEN == 0 {
            return Err(EINVAL);
        }
        word.store(count.wrapping_add(1), Release);
        self.hints.field(Hints::next).this_cpu_write(index as u32);
        // The cross-CPU call in `announce_waiter` makes this a full barrier when that matters.
        barrier();
        if self.waiting.load(Relaxed) != 0 {
            self.wake();
        }
        Ok(())
    }

    #[cold]
    #[inline(never)]
    fn wake(&self) {
        smp_mb();
        match self.waiting.load(Relaxed) {
            0 => (),
            // If this fails, another put has counted or a waiter has come, who will see the tag.
            quiet @ ..WAITER => _ = self.waiting.cmpxchg(quiet, quiet - 1, Relaxed),
            _ => self.queue.wake_up(),
        }
    }
}

/// A tag of a [`TagAllocator`]. Dropping it frees it.
#[must_use = "the tag is freed as soon as it is dropped"]
pub struct Tag<'a> {
    tags: &'a TagAllocator,
    index: usize,
}

impl Tag<'_> {
    /// Returns the tag's number, which is below the allocator's depth.
    #[inline(always)]
    pub fn index(&self) -> usize {
        self.index
    }

    /// Returns the tag's number, and leaves it taken until [`TagAllocator::put`] frees it.
    #[must_use = "only this number can free the tag"]
    #[inline(always)]
    pub fn into_index(self) -> usize {
        ManuallyDrop::new(self).index
    }
}

impl Drop for Tag<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        // This fails only if somebody has freed the tag by its number.
        let _ = self.tags.put(self.index);
    }
}

// SPDX-License-Identifier: GPL-2.0

//! A tag has one user at a time, a free one is always found, and a freed one wakes one waiter.

use super::{crowd, for_ms, set_last_cpu, sleeps, under_hotplug};
use crate::{
    report::{check, control, faultless},
    support::*,
};
use katomic::{
    atomic::{Acquire, Atomic, Relaxed, Release},
    bitops::DynBitmap,
    guard,
    percpu::{Tag, TagAllocator},
    smp,
    stress::Interrupts,
    wait::{wait_var_event, wake_up_var, Sleep},
};
use kernel::{
    prelude::*,
    sync::Arc,
    time::{Delta, Instant, Monotonic},
};

fn allocator(depth: usize) -> Result<Arc<TagAllocator>> {
    Arc::pin_init(TagAllocator::new(depth, GFP_KERNEL), GFP_KERNEL)
}

fn every_tag_once(depth: usize) -> Result<usize> {
    let mut faults = 0;
    let (tags, seen) = (allocator(depth)?, DynBitmap::new(depth, GFP_KERNEL)?);
    for _ in 0..depth {
        let index = tags.try_get().ok_or(EBUSY)?.into_index();
        ensure!(faults, seen.test_and_set_bit(index) == Ok(false));
    }
    ensure!(
        faults,
        tags.put(depth) == Err(EINVAL),
        tags.put(usize::MAX) == Err(EINVAL),
        tags.try_get().is_none(),
        tags.get_state(for_ms(0)).err() == Some(ETIMEDOUT),
        tags.put(depth / 2) == Ok(()),
        tags.put(depth / 2) == Err(EINVAL),
        (guard::disable_preemption(), tags.get().err()).1 == Some(edeadlk()),
    );
    for cpu in smp::online_cpus() {
        let found = smp::on_cpu(cpu, |_| tags.try_get().map(|tag| tag.index()));
        ensure!(faults, found == Ok(Some(depth / 2)));
    }
    Ok(faults)
}

fn depths() -> Result<usize> {
    let mut faults = 0;
    for depth in [0, (1 << 20) + 1, usize::MAX] {
        ensure!(faults, allocator(depth).err() == Some(EINVAL));
    }
    for depth in [1, 2, 63, 65, 65_536] {
        faults += every_tag_once(depth)?;
    }
    Ok(faults)
}

#[derive(Clone, Copy, PartialEq)]
enum Flaw {
    None,
    /// The tag is freed before its use has ended.
    EarlyPut,
    /// The allocator keeps a freed tag for a while, as a per-CPU cache would.
    Hoarding,
}

struct Device {
    tags: Arc<TagAllocator>,
    depth: i32,
    /// Never below the number of tags that are taken, unless the allocator is hoarding.
    claims: Atomic<i32>,
    users: [Atomic<i32>; 3],
    requests: Atomic<usize>,
    faults: Atomic<usize>,
}

impl Device {
    fn request(&self, flaw: Flaw, pause: impl Fn()) {
        if self.claims.fetch_inc(Acquire) >= self.depth {
            self.claims.dec(Relaxed);
            return pause();
        }
        let mut tag = self.tags.try_get();
        let users = tag.as_ref().and_then(|tag| self.users.get(tag.index()));
        tag.take_if(|_| flaw == Flaw::EarlyPut);
        let alone = users.is_some_and(|users| {
            let alone = users.fetch_inc(Relaxed) == 0;
            pause();
            users.dec(Relaxed);
            alone
        });
        tag.take_if(|_| flaw != Flaw::Hoarding);
        self.claims.fetch_dec(Release);
        self.faults.add((!alone).into(), Relaxed);
        self.requests.inc(Relaxed);
        pause();
    }
}

/// Tasks and interrupts share three tags, and ask for one only when one must be free.
fn requests(count: usize, flaw: Flaw) -> Result<usize> {
    let device = Device {
        tags: allocator(3)?,
        depth: 3,
        claims: Atomic::new(0),
        users: [const { Atomic::new(0) }; 3],
        requests: Atomic::new(0),
        faults: Atomic::new(0),
    };
    let device = Arc::new(device, GFP_KERNEL)?;
    let [tasks, hard] = [(); 2].map(|()| device.clone());
    let _hardirqs = Interrupts::hardirq(1000, move |_| hard.request(flaw, || ()))?;
    let _tasks = crowd(6, move || {
        (0..50).for_each(|_| tasks.request(flaw, || ()));
        tasks.request(flaw, || test_yield());
    })?;
    until_none(|| {
        sleep_ms(5);
        count.saturating_sub(device.requests.load(Relaxed))
    })?;
    Ok(device.faults.load(Relaxed))
}

/// Returns how often a task went to sleep for each tag that 64 tasks took of 10.
fn sleeps_per_tag(
    get: fn(&TagAllocator) -> Result<Tag<'_>>,
    after_put: fn(&TagAllocator),
) -> Result<usize> {
    let tags = allocator(10)?;
    let counts = Arc::new([const { Atomic::new(0usize) }; 2], GFP_KERNEL)?;
    let (theirs, [slept, taken]) = (counts.clone(), &*counts);
    let tasks = crowd(64, move || {
        let before = sleeps();
        if let Ok(tag) = get(&tags) {
            theirs[0].add(sleeps() - before, Relaxed);
            theirs[1].inc(Relaxed);
            sleep_ms(20);
            drop(tag);
            after_put(&tags);
        }
    })?;
    [slept, taken].iter().for_each(|n| n.store(0, Relaxed));
    until(|| (sleep_ms(20), taken.load(Relaxed) >= 300).1)?;
    let (slept, taken) = (slept.load(Relaxed), taken.load(Relaxed));
    drop(tasks);
    pr_info!("KTAP note {} sleeps for {} tags\n", slept, taken);
    Ok(slept.div_ceil(taken.max(1)))
}

fn get_with_the_herd(tags: &TagAllocator) -> Result<Tag<'_>> {
    let mut tag = None;
    wait_var_event(&core::ptr::from_ref(tags), || {
        tag = tags.try_get();
        tag.is_some()
    })?;
    tag.ok_or(EBUSY)
}

/// The only tag is freed at about the time that the waiters at the head of the queue get a signal
/// or time out. The patient one behind them must still get it.
fn behind_quitters(seconds: i64, quitter: fn(&TagAllocator, Sleep)) -> Result<usize> {
    let tags = allocator(1)?;
    for round in 0..12 {
        // So many quiet puts make the next waiter the first again.
        (0..2000).for_each(|_| drop(tags.try_get()));
        // The control's quitter keeps the tag even if it comes too late to be ahead of anyone.
        let Some(index) = tags.try_get().map(Tag::into_index) else {
            return Ok(1);
        };
        let (theirs, once) = (tags.clone(), Arc::new(Atomic::new(false), GFP_KERNEL)?);
        let quitters = crowd(1, move || match once.xchg(true, Relaxed) {
            false => quitter(&theirs, for_ms(if round % 2 == 0 { 12 } else { 5000 })),
            true => sleep_ms(2),
        })?;
        let quitters = KBox::pin_init(kernel::new_mutex!(Some(quitters)), GFP_KERNEL)?;
        let faults = parallel(3, |thread| {
            sleep_ms(if thread == 0 { 3 } else { 10 + round });
            match thread {
                0 => overslept(Sleep::INTERRUPTIBLE, seconds, |sleep| {
                    tags.get_state(sleep).map(drop)
                }),
                1 => tags.put(index).is_err().into(),
                _ => quitters.lock().take().is_none().into(),
            }
        })?;
        if faults != 0 {
            return Ok(faults);
        }
    }
    Ok(0)
}

#[allow(dead_code, unreachable_pub)]
mod unbounded {
    include!("../../tags_unbounded.rs");
}

/// An interrupt keeps freeing a tag of a full allocator and taking it again, as a saturated device
/// does. Returns whether a search lasted until that stopped, after `$seconds`.
macro_rules! saturated {
    ($allocator:ty, $seconds:expr) => {{
        let tags = Arc::pin_init(<$allocator>::new(1 << 18, GFP_KERNEL), GFP_KERNEL)?;
        (0..1 << 18).for_each(|_| core::mem::forget(tags.try_get()));
        let (theirs, start) = (tags.clone(), Instant::<Monotonic>::now());
        let is_over = move || start.elapsed() > Delta::from_secs($seconds);
        let recycles = Atomic::new(true);
        let _hardirqs = Interrupts::hardirq(500, move |_| {
            if !is_over() && recycles.xchg(false, Acquire) && theirs.put(7).is_ok() {
                // If the search has taken the tag, it has ended, and so does the recycling.
                let kept = theirs.try_get().map(|tag| tag.into_index());
                recycles.store(kept.is_some(), Release);
            }
        })?;
        // A task that waited would have the hardirq wake it, which PREEMPT_RT does not allow.
        core::mem::forget(tags.try_get());
        Ok(is_over().into())
    }};
}

fn bounded_search() -> Result<usize> {
    saturated!(TagAllocator, 30)
}

/// A CPU frees a tag and goes offline.
fn offline_cpu() -> Result<usize> {
    let (tags, last) = (allocator(1)?, smp::online_cpus().last().ok_or(ENXIO)?);
    smp::on_cpu(last, |_| drop(tags.try_get()))?;
    set_last_cpu(false)?;
    let hidden = tags.try_get().is_none();
    set_last_cpu(true).map(|()| hidden.into())
}

fn quit(tags: &TagAllocator, sleep: Sleep) {
    drop(tags.get_state(sleep));
}

pub(super) fn run() {
    faultless("an allocator has each tag below its depth once", depths());
    let count = calibrate(2_000_000, |count| requests(count, Flaw::EarlyPut));
    faultless(
        "a tag has one user, and a free one is found",
        requests(count, Flaw::None),
    );
    control("not if it is freed early", || {
        requests(count, Flaw::EarlyPut)
    });
    control("or kept after its use", || requests(count, Flaw::Hoarding));

    faultless(
        "a search ends while a saturated device recycles its tags",
        bounded_search(),
    );
    control("not if it waits for them to settle", || {
        saturated!(unbounded::TagAllocator, 1)
    });

    check(
        "64 tasks sleep at most twice for each of 10 tags",
        sleeps_per_tag(TagAllocator::get, |_| ()).is_ok_and(|sleeps| sleeps <= 2),
    );
    control("not if a put wakes them all", || {
        let wake = |tags: &TagAllocator| wake_up_var(&core::ptr::from_ref(tags));
        Ok(sleeps_per_tag(get_with_the_herd, wake)?.saturating_sub(2))
    });

    faultless(
        "no waiter is forgotten after another's signal or timeout",
        behind_quitters(20, quit),
    );
    control("one is if the other uses up the put", || {
        behind_quitters(1, |tags, sleep| core::mem::forget(tags.get_state(sleep)))
    });
}

pub(super) fn run_with_hotplug() {
    faultless("a CPU that is offline hides no tag", offline_cpu());
    faultless(
        "a tag has one user under hotplug",
        under_hotplug(|| requests(20_000, Flaw::None)),
    );
    control("not if it is freed early", || {
        under_hotplug(|| requests(20_000, Flaw::EarlyPut))
    });
    check(
        "waiters get their tags under hotplug",
        under_hotplug(|| Ok(sleeps_per_tag(TagAllocator::get, |_| ())?.saturating_sub(2))) == Ok(0),
    );
}

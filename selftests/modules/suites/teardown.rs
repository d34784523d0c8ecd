// SPDX-License-Identifier: GPL-2.0

//! Tests services that are dropped or paused from their own closures, from each other's closures,
//! and in atomic context.

#![forbid(unsafe_code)]

use crate::{
    report::{control, faultless},
    support::{edeadlk, ensure, sleep_ms, until},
};
use katomic::{
    atomic::{Acquire, Atomic, Full, Relaxed, Release},
    debugfs::Dir,
    guard,
    kthread::Threads,
    new_raw_spinlock_irq,
    spinlock::RawSpinLockIrq,
    stress::Interrupts,
    timer::PeriodicTimer,
    trace::TraceBuffer,
};
use kernel::{new_condvar, new_mutex, prelude::*, sync::Arc};

/// Holds a service's handle under a raw spinlock, so that any context but an NMI can take it out.
struct Slot<T>(Arc<RawSpinLockIrq<Option<T>>>);

impl<T> Slot<T> {
    fn new() -> Result<Self> {
        Arc::pin_init(new_raw_spinlock_irq!(None), GFP_KERNEL).map(Self)
    }

    fn share(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T: Unpin> Slot<T> {
    fn put(&self, value: T) {
        *self.0.lock() = Some(value);
    }

    fn take(&self) -> Option<T> {
        self.0.lock().take()
    }
}

/// The number of closures that have not been dropped yet.
static ALIVE: Atomic<usize> = Atomic::new(0);

/// Counts in `ALIVE` until the closure that owns it is dropped.
struct Token(());

impl Token {
    fn new() -> Self {
        ALIVE.inc(Relaxed);
        Self(())
    }

    fn keep(&self) {}
}

impl Drop for Token {
    fn drop(&mut self) {
        ALIVE.fetch_dec(Release);
    }
}

fn all_dropped() -> Result<usize> {
    until(|| ALIVE.load(Acquire) == 0).map(|()| 0)
}

type Step = KBox<dyn Fn() + Send + Sync>;

fn timer(step: impl Fn() + Send + Sync + 'static) -> Result<PeriodicTimer> {
    let timer = PeriodicTimer::new(step)?;
    timer.set_period_ms(1)?;
    Ok(timer)
}

fn drops_itself<T: Send + Unpin + 'static>(start: fn(Step) -> Result<T>) -> Result<usize> {
    let slot = Slot::new()?;
    let (own, token) = (slot.share(), Token::new());
    let step = move || {
        token.keep();
        drop(own.take());
    };
    slot.put(start(KBox::new(step, GFP_KERNEL)?)?);
    all_dropped()
}

/// Starts a ring of `size` timers. Once all their closures are running, each calls `act` on the
/// next timer. Returns how many calls finished, and how many of those failed with `EDEADLK`.
fn ring(size: usize, act: fn(Arc<PeriodicTimer>) -> Result) -> Result<(usize, usize)> {
    let tally = Arc::new([const { Atomic::new(0usize) }; 3], GFP_KERNEL)?;
    let (mut slots, mut timers) = (KVec::new(), KVec::new());
    for _ in 0..size {
        let slot = Slot::new()?;
        let (next, tally, token) = (slot.share(), tally.clone(), Token::new());
        let step = move || {
            token.keep();
            let [inside, done, refused] = &*tally;
            if let Some(next) = next.take() {
                inside.inc(Relaxed);
                while inside.load(Relaxed) <= size {
                    sleep_ms(2);
                }
                refused.add(usize::from(act(next) == Err(edeadlk())), Relaxed);
                done.fetch_inc(Full);
            }
        };
        timers.push(Arc::new(timer(step)?, GFP_KERNEL)?, GFP_KERNEL)?;
        slots.push(slot, GFP_KERNEL)?;
    }
    for (slot, next) in slots.iter().zip(timers.iter().cycle().skip(1)) {
        slot.put(next.clone());
    }
    // From here on, each closure has the last reference to the next timer.
    drop(timers);
    tally[0].inc(Relaxed);
    until(|| tally[1].load(Acquire) == size)?;
    all_dropped()?;
    Ok((tally[1].load(Relaxed), tally[2].load(Relaxed)))
}

fn rings() -> Result<usize> {
    let mut faults = 0;
    for size in [1, 2, 5] {
        // Each pause waits for the next timer's closure. The last one would complete the cycle and
        // deadlock, so it alone must fail.
        let paused = ring(size, |next| next.set_period_ms(0))?;
        ensure!(
            faults,
            paused == (size, 1),
            ring(size, |_| Ok(()))? == (size, 0)
        );
    }
    Ok(faults)
}

/// Drops a timer while its closure is running. Returns 1 if the drop returned before the closure
/// did, and otherwise 0.
fn drops_during_a_call(atomic: bool) -> Result<usize> {
    let running = Arc::new(Atomic::new(false), GFP_KERNEL)?;
    let (flag, token) = (running.clone(), Token::new());
    let timer = timer(move || {
        token.keep();
        flag.store(true, Relaxed);
        sleep_ms(200);
        flag.store(false, Relaxed);
    })?;
    until(|| running.load(Relaxed))?;
    let guard = atomic.then(guard::disable_preemption);
    drop(timer);
    drop(guard);
    let early = running.load(Relaxed);
    all_dropped()?;
    Ok(early.into())
}

fn drops_in_atomic_context() -> Result<usize> {
    let [a, b, c, d] = [(); 4].map(|()| Token::new());
    let mut dir = Dir::new(c"katomic_teardown")?;
    dir.read_only(c"file", move |_| a.keep())?;
    let slot = Slot::new()?;
    slot.put((
        dir,
        timer(move || b.keep())?,
        Threads::periodic(c"teardown", u32::MAX, move || c.keep())?,
        Interrupts::hardirq(20_000, move |_| d.keep())?,
    ));
    *slot.0.lock() = None;
    all_dropped()?;
    let refused = {
        let _guard = guard::disable_preemption();
        PeriodicTimer::new(|| ()).err() == Some(edeadlk())
    };
    Ok(usize::from(
        !refused || Dir::new(c"katomic_teardown").is_err(),
    ))
}

fn drop_interrupts_a_wait() -> Result<usize> {
    let lock = Arc::pin_init(new_mutex!(()), GFP_KERNEL)?;
    let never = Arc::pin_init(new_condvar!(), GFP_KERNEL)?;
    let token = Token::new();
    let threads = Threads::spawn(c"teardown", move || {
        token.keep();
        let _ = never.wait_interruptible(&mut lock.lock());
    })?;
    sleep_ms(50);
    drop(threads);
    Ok(ALIVE.load(Acquire))
}

fn buffer_in_its_reader() -> Result<usize> {
    let buffer = TraceBuffer::new(512)?;
    let guard = guard::disable_preemption();
    buffer.write(&guard, b"one")?;
    buffer.write(&guard, b"two")?;
    drop(guard);
    let (mut outer, mut inner, mut faults) = (0, 0, 0);
    buffer.for_each(|_, _| {
        outer += 1;
        buffer.for_each(|_, _| inner += 1);
        buffer.clear();
    });
    let too_long = TraceBuffer::write_from_nmi(&buffer, 1000, &[0; 257]).err();
    ensure!(faults, (outer, inner) == (1, 2), too_long == Some(EINVAL));
    Ok(faults)
}

#[allow(clippy::redundant_closure, reason = "a `KBox` is not itself a closure")]
pub(crate) fn run() {
    faultless(
        "a timer can drop itself",
        drops_itself(|step| timer(move || step())),
    );
    faultless(
        "threads can drop themselves",
        drops_itself(|step| Threads::periodic(c"teardown", 1000, move || step())),
    );
    faultless(
        "a softirq can drop itself",
        drops_itself(|step| Interrupts::softirq(20_000, move |_| step())),
    );
    faultless(
        "a hardirq can drop itself",
        drops_itself(|step| Interrupts::hardirq(20_000, move |_| step())),
    );
    faultless("timers in a ring can pause and drop each other", rings());
    faultless(
        "a drop waits for a running call",
        drops_during_a_call(false),
    );
    control("one in atomic context does not", || {
        drops_during_a_call(true)
    });
    faultless(
        "any service can be dropped under a spinlock",
        drops_in_atomic_context(),
    );
    faultless(
        "a drop ends its threads' interruptible waits",
        drop_interrupts_a_wait(),
    );
    faultless(
        "a trace buffer's reader can read and clear it",
        buffer_in_its_reader(),
    );
}

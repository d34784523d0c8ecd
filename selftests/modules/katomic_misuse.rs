// SPDX-License-Identifier: GPL-2.0

//! Safe code that leaks its services, or drops them from their own closures.
//!
//! Each closure owns a `Witness`, which logs when it is dropped. So the log shows whether the
//! library has dropped the closure.

#![forbid(unsafe_code)]

use core::mem::forget;
use katomic::{
    atomic::{Atomic, Relaxed},
    counters,
    debugfs::Dir,
    kthread::Threads,
    stress::Interrupts,
    timer::PeriodicTimer,
    trace::TraceBuffer,
};
use kernel::{
    new_mutex,
    prelude::*,
    seq_print,
    sync::{Arc, Mutex},
    time::{delay::fsleep, Delta},
};

module! {
    type: Misuse,
    name: "katomic_misuse",
    description: "Misuse of katomic's services",
    license: "GPL",
}

katomic::module_parameter!(leak: bool = false, "Leak one service of each kind");
katomic::module_parameter!(fail: bool = false, "Fail init at its end");
katomic::module_parameter!(r#type: u32 = 1, 1..=9, "A raw identifier");
katomic::counter_group! { struct Bytes { r#in, out } }

type Slot<T> = Arc<Mutex<Option<T>>>;

fn slot<T>() -> Result<Slot<T>> {
    Arc::pin_init(new_mutex!(None), GFP_KERNEL)
}

static CALLS: Atomic<usize> = Atomic::new(0);

struct Witness(&'static str);

impl Witness {
    fn called(&self) {
        CALLS.inc(Relaxed);
    }
}

impl Drop for Witness {
    fn drop(&mut self) {
        pr_info!("released {}\n", self.0);
    }
}

fn forget_each() -> Result {
    let witness = Witness("timer");
    let timer = PeriodicTimer::new(move || witness.called())?;
    timer.set_period_ms(10)?;
    forget(timer);

    let witness = Witness("threads");
    forget(Threads::periodic(c"misuse", 20_000, move || {
        witness.called()
    })?);
    let witness = Witness("softirq");
    forget(Interrupts::softirq(20_000, move |_| witness.called())?);
    let witness = Witness("hardirq");
    forget(Interrupts::hardirq(20_000, move |_| witness.called())?);
    match TraceBuffer::write_from_nmi(&TraceBuffer::new(512)?, 20_000, b"nmi") {
        Err(error) if error == ENODEV => (),
        source => forget(source?),
    }

    let witness = Witness("dir");
    let mut dir = Dir::new(c"misuse_leaked")?;
    dir.read_only(c"file", move |_| witness.called())?;
    forget(dir);
    Ok(())
}

/// Tries to restart its timer, and to create another, when it is dropped. The unload has stopped
/// the module's services by then, so both must fail with `ENODEV`.
struct LateUser(Slot<PeriodicTimer>, Witness);

impl Drop for LateUser {
    fn drop(&mut self) {
        let timer = self.0.lock().take();
        let restarted = timer.map(|timer| timer.set_period_ms(1));
        let started = PeriodicTimer::new(|| ()).map(forget);
        if restarted == Some(Err(ENODEV)) && started == Err(ENODEV) {
            pr_info!("late starts were refused\n");
        }
    }
}

/// Starts a timer whose handle is owned by its own closure, so that nothing ever drops the handle.
fn make_cycle() -> Result {
    let own = slot()?;
    let user = LateUser(own.clone(), Witness("cycle"));
    // Create the module's first service under a mutex that its closure takes. Lockdep must not
    // report that.
    let mut held = own.lock();
    *held = Some(PeriodicTimer::new(move || {
        drop(user.0.lock());
        user.1.called();
    })?);
    let timer = held.take();
    drop(held);
    timer.as_ref().ok_or(EINVAL)?.set_period_ms(10)?;
    *own.lock() = timer;
    Ok(())
}

/// A timer whose closure holds a reference to the timer for nearly all the time. So the closure,
/// not the module's exit, drops the last reference.
struct Borrowed(Slot<Arc<PeriodicTimer>>);

impl Borrowed {
    fn new() -> Result<Self> {
        let this = Self(slot()?);
        let (own, witness) = (this.0.clone(), Witness("borrowed"));
        let timer = PeriodicTimer::new(move || {
            let _timer = own.lock().clone();
            fsleep(Delta::from_millis(700));
            witness.called();
        })?;
        let timer = Arc::new(timer, GFP_KERNEL)?;
        *this.0.lock() = Some(timer.clone());
        timer.set_period_ms(1)?;
        fsleep(Delta::from_millis(50));
        Ok(this)
    }
}

impl Drop for Borrowed {
    fn drop(&mut self) {
        let timer = self.0.lock().take();
        drop(timer);
    }
}

/// Creates a directory that drops itself when its file `remove` is written or `last` is read.
fn make_item() -> Result {
    let own = slot()?;
    let mut dir = Dir::new(c"misuse_item")?;
    let (mine, witness) = (own.clone(), Witness("item"));
    let remove = move || {
        witness.called();
        let dir = mine.lock().take();
        drop(dir);
    };
    let remove = Arc::new(remove, GFP_KERNEL)?;
    let also = remove.clone();
    dir.read_only(c"last", move |out| {
        also();
        seq_print!(out, "gone\n");
    })?;
    dir.write_only(c"remove", 1..=1, move |_| {
        remove();
        Ok(())
    })?;
    *own.lock() = Some(dir);
    Ok(())
}

struct Misuse {
    _dir: Dir,
    _borrowed: Option<Borrowed>,
}

impl kernel::Module for Misuse {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let mut borrowed = None;
        if leak.value() {
            make_cycle()?;
            forget_each()?;
            borrowed = Some(Borrowed::new()?);
        }
        let mut dir = Dir::new(c"katomic_misuse")?;
        dir.read_only(c"calls", |out| seq_print!(out, "{}\n", CALLS.load(Relaxed)))?;
        dir.write_only(c"add", 1..=1, |_| make_item())?;
        counters::export(&Arc::new(Bytes::new()?, GFP_KERNEL)?, &mut dir)?;
        if fail.value() {
            return Err(EIO);
        }
        Ok(Self {
            _dir: dir,
            _borrowed: borrowed,
        })
    }
}

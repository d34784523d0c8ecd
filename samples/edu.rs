// SPDX-License-Identifier: GPL-2.0

//! A driver for QEMU's `edu` PCI device, which a guest gets from `-device edu`.
//!
//! The device has a doorbell register. It copies the bits that are written there into its status
//! register, and interrupts. The driver treats each bit as the tag of a request, so a request
//! carries no data, but it takes the path of a real one:
//!
//! 1. The submitter takes a reference and a tag, leaves the reference in the tag's slot, rings the
//!    doorbell and returns.
//! 2. The interrupt handler counts each request that the device has finished, frees its tag and
//!    puts its reference.
//! 3. A watchdog finishes the requests whose interrupt was lost, and aborts them all if the device
//!    stops answering. So every request ends.
//! 4. Unbinding kills the reference count, which refuses new requests and waits for the others.

use core::mem;
use katomic::{
    new_raw_spinlock_irq,
    percpu::{PerCpuRefcount, Reference, TagAllocator},
    prelude::*,
    spinlock::RawSpinLockIrq,
};
use kernel::{
    device::Core,
    device_id::IdArray,
    io::Io,
    irq::{self, IrqRequest, IrqReturn},
    pci,
    prelude::*,
    str::CString,
    sync::Arc,
    task::might_sleep,
};

kernel::module_pci_driver! {
    type: EduDriver,
    name: "edu",
    description: "Tagged requests to QEMU's edu device",
    license: "GPL",
}

module_parameter!(
    watchdog_ms: u32 = 100,
    1..=60_000,
    "Milliseconds between polls of the device, 1 to 60000 (default 100)"
);

const VENDOR_AND_DEVICE: (u16, u16) = (0x1234, 0x11e8);
const CLASS_OTHERS: u32 = 0x00ff00;

/// The offsets of the registers in BAR 0.
mod regs {
    /// A version in the upper half, and `SIGNATURE` in the lower.
    pub(super) const IDENTITY: usize = 0x00;
    pub(super) const STATUS: usize = 0x24;
    /// Writing sets those bits of `STATUS`, and raises the interrupt.
    pub(super) const DOORBELL: usize = 0x60;
    /// Writing clears those bits of `STATUS`.
    pub(super) const ACKNOWLEDGE: usize = 0x64;
    pub(super) const END: usize = 0x68;

    pub(super) const SIGNATURE: u16 = 0x00ed;
}

/// Fewer than `STATUS` has bits, so that it is all ones only if the device has been unplugged.
const TAGS: usize = 16;

counter_group! {
    struct Stats { submitted, completed, aborted, polled, checks }
}

/// What the files, the interrupt handler and the watchdog share.
#[pin_data]
struct Edu {
    /// A `pci::Bar<'bound>` borrows the device, so a service's closure cannot hold one. This form
    /// has no lifetime. Instead, `try_access` fails once the device has been unbound.
    bar: pci::DevresBar<{ regs::END }>,
    /// Has a reference for each submitter, and for each request in flight.
    #[pin]
    users: PerCpuRefcount,
    #[pin]
    tags: TagAllocator,
    /// For each tag, the reference of the request that is in flight. The lock also covers the
    /// doorbell and the status register.
    #[pin]
    slots: RawSpinLockIrq<[Option<Reference>; TAGS]>,
    /// Set for good once the device has not answered.
    failed: Atomic<bool>,
    stats: Arc<Stats>,
}

impl Edu {
    fn new(bar: pci::DevresBar<{ regs::END }>) -> Result<Arc<Self>> {
        let init = try_pin_init!(Self {
            bar,
            users <- PerCpuRefcount::new(GFP_KERNEL),
            tags <- TagAllocator::new(TAGS, GFP_KERNEL),
            slots <- new_raw_spinlock_irq!([const { None }; TAGS]),
            failed: Atomic::new(false),
            stats: Arc::new(Stats::new()?, GFP_KERNEL)?,
        });
        Arc::pin_init(init, GFP_KERNEL)
    }

    /// Starts a request, and does not wait for its end. It sleeps while no tag is free.
    fn submit(&self) -> Result {
        let reference = self.users.tryget_live().ok_or(ENODEV)?;
        let tag = self.tags.get()?;
        if self.failed.load(Relaxed) {
            return Err(EIO);
        }
        let bar = self.bar.try_access().ok_or(ENODEV)?;
        self.stats.submitted().inc();

        // From here on, whoever empties the slot frees the tag.
        let tag = tag.into_index();
        let mut slots = self.slots.lock();
        slots[tag] = Some(reference);
        bar.write32(1 << tag, regs::DOORBELL);
        Ok(())
    }

    fn submit_many(&self, requests: u32) -> Result {
        for _ in 0..requests {
            if current!().signal_pending() {
                // Not `ERESTARTSYS`: a restarted write would submit the first requests again.
                return Err(EINTR);
            }
            self.submit()?;
            might_sleep();
        }
        Ok(())
    }

    /// Ends the request that has `tag`, if there is one, and calls `count` for it.
    fn end(&self, tag: usize, count: impl FnOnce()) {
        // The lock is released first, because freeing the tag and the reference can wake a task.
        let request = self.slots.lock()[tag].take();
        let Some(reference) = request else { return };
        count();
        if let Err(error) = self.tags.put(tag) {
            pr_err!("cannot free tag {}: {:?}\n", tag, error);
        }
        // This comes last, so that `kill_and_wait` returns after all of the above.
        drop(reference);
    }

    /// Returns a bit for each tag that the device has finished. No other caller gets those bits.
    fn acknowledge(&self) -> Option<u32> {
        let bar = self.bar.try_access()?;
        let _slots = self.slots.lock();
        let finished = bar.read32(regs::STATUS);
        if finished == 0 || finished == u32::MAX {
            return None;
        }
        bar.write32(finished, regs::ACKNOWLEDGE);
        Some(finished)
    }

    fn complete(&self, finished: u32) {
        for tag in (0..TAGS).filter(|tag| finished & (1 << tag) != 0) {
            self.end(tag, || self.stats.completed().inc());
        }
    }

    fn answers(&self) -> bool {
        let identity = self.bar.try_access_with(|bar| bar.read32(regs::IDENTITY));
        identity.is_some_and(|identity| identity as u16 == regs::SIGNATURE)
    }

    fn watchdog(&self) {
        self.stats.checks().inc();
        if !self.answers() && !self.failed.xchg(true, Relaxed) {
            dev_notice!(self.bar.device(), "the device does not answer\n");
        }
        if self.failed.load(Relaxed) {
            // A submitter that has just missed `failed` is aborted by the next call.
            for tag in 0..TAGS {
                self.end(tag, || self.stats.aborted().inc());
            }
        } else if let Some(finished) = self.acknowledge() {
            self.stats.polled().add(finished.count_ones() as isize);
            self.complete(finished);
        }
    }
}

struct Handler(Arc<Edu>);

impl irq::Handler for Handler {
    fn handle(&self) -> IrqReturn {
        let Some(finished) = self.0.acknowledge() else {
            return IrqReturn::None;
        };
        self.0.complete(finished);
        IrqReturn::Handled
    }
}

fn export(edu: &Arc<Edu>) -> Result<Dir> {
    let name = CString::try_from_fmt(fmt!("edu-{}", edu.bar.device().name()))?;
    let mut dir = Dir::new(&name)?;
    counters::export(&edu.stats, &mut dir)?;

    // This is the last step of a probe, so one that fails has no request to wait for.
    let this = edu.clone();
    dir.write_only(c"submit", 1..=1_000_000, move |n| this.submit_many(n))?;
    Ok(dir)
}

/// A bound device. After `unbind`, the kernel drops the fields in this order.
#[pin_data]
struct Binding<'bound> {
    _dir: Dir,
    _watchdog: PeriodicTimer,
    #[pin]
    _irq: irq::Registration<'bound, Handler>,
    _vectors: pci::IrqVectorRegistration<'bound>,
    edu: Arc<Edu>,
}

struct EduDriver;

// `pci::Vendor` has no constant for QEMU, so this matches the class and `probe` checks the IDs.
// `pci_device_table!` would add an alias that loads the module for every device of that class.
static TABLE: IdArray<pci::DeviceId, (), 1> =
    IdArray::new([(pci::DeviceId::from_class(CLASS_OTHERS, 0xffffff), &())]);

impl pci::Driver for EduDriver {
    type IdInfo = ();
    type Data<'bound> = Binding<'bound>;
    const ID_TABLE: pci::IdTable<()> = &TABLE;

    fn probe<'bound>(
        pdev: &'bound pci::Device<Core<'_>>,
        _info: Option<&'bound ()>,
    ) -> impl PinInit<Binding<'bound>, Error> + 'bound {
        pin_init::pin_init_scope(move || {
            if (pdev.vendor_id().as_raw(), pdev.device_id()) != VENDOR_AND_DEVICE {
                return Err(ENODEV);
            }
            pdev.enable_device_mem()?;
            pdev.set_master();
            let bar = pdev.iomap_region_sized::<{ regs::END }>(0, c"edu")?;
            // Forget what an earlier driver has left unacknowledged.
            bar.write32(u32::MAX, regs::ACKNOWLEDGE);
            let edu = Edu::new(bar.into_devres()?)?;

            let watched = edu.clone();
            let watchdog = PeriodicTimer::new(move || watched.watchdog())?;
            watchdog.set_period_ms(watchdog_ms.value())?;

            let vectors = pdev.alloc_irq_vectors(1, 1, pci::IrqTypes::all())?;
            let request = IrqRequest::from(vectors.index(0)?);
            // SAFETY: The request holds no pointer to `vectors`, and borrows it only so that the
            // vector stays allocated while a handler is registered. `_vectors` is initialised
            // before `_irq` and declared after it, so it is dropped later on every path.
            let request = unsafe { mem::transmute::<IrqRequest<'_>, IrqRequest<'bound>>(request) };
            let handler = Ok(Handler(edu.clone()));

            Ok(try_pin_init!(Binding {
                _vectors: vectors,
                // SAFETY: The registration is not leaked, because the driver core drops the
                // `Binding` when it unbinds the device.
                _irq <- unsafe {
                    irq::Registration::new(request, irq::Flags::SHARED, c"edu", handler)
                },
                _watchdog: watchdog,
                _dir: export(&edu)?,
                edu,
            }))
        })
    }

    fn unbind<'bound>(pdev: &'bound pci::Device<Core<'_>>, this: Pin<&Binding<'bound>>) {
        // The interrupt handler and the watchdog still run, and end the requests in flight.
        if let Err(error) = this.edu.users.kill_and_wait() {
            dev_err!(pdev, "cannot wait for the requests: {:?}\n", error);
        }
        let stats = &this.edu.stats;
        dev_info!(
            pdev,
            "completed {} and aborted {} of {} requests\n",
            stats.completed().sum(),
            stats.aborted().sum(),
            stats.submitted().sum()
        );
    }
}

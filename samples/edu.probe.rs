// SPDX-License-Identifier: GPL-2.0

//! Compiles only if the `kernel` crate has the PCI API that `edu.rs` uses. It is never run.

use kernel::{device::Core, device_id::IdArray, io::Io, irq, pci, prelude::*};

struct Probe;

impl irq::Handler for Probe {
    fn handle(&self) -> irq::IrqReturn {
        irq::IrqReturn::None
    }
}

static TABLE: IdArray<pci::DeviceId, (), 1> =
    IdArray::new([(pci::DeviceId::from_class(0, 0), &())]);

impl pci::Driver for Probe {
    type IdInfo = ();
    type Data<'bound> = Self;
    const ID_TABLE: pci::IdTable<()> = &TABLE;

    fn probe<'bound>(
        pdev: &'bound pci::Device<Core<'_>>,
        _info: Option<&'bound ()>,
    ) -> impl PinInit<Self, Error> + 'bound {
        pdev.enable_device_mem()?;
        pdev.set_master();
        let bar: pci::DevresBar<4> = pdev.iomap_region_sized(0, c"")?.into_devres()?;
        bar.try_access_with(|bar| bar.write32(bar.read32(0), 0));

        let vectors: pci::IrqVectorRegistration<'bound> =
            pdev.alloc_irq_vectors(1, 1, pci::IrqTypes::all())?;
        let request = irq::IrqRequest::from(vectors.index(0)?);
        // SAFETY: The initialiser is dropped unused, so there is no registration to leak.
        drop(unsafe { irq::Registration::new(request, irq::Flags::SHARED, c"", Ok(Self)) });
        Ok(Self)
    }

    fn unbind<'bound>(_pdev: &'bound pci::Device<Core<'_>>, _this: Pin<&Self>) {}
}

// SPDX-License-Identifier: GPL-2.0

//! Tests debugfs sub-directories, arrays in counter groups, and how the `kernel` crate's debugfs
//! files print katomic's types.

#![forbid(unsafe_code)]

use crate::{report::faultless, support::ensure};
use core::fmt;
use katomic::{
    bitmap, bitops::DynBitmap, counter_group, debugfs::Dir, local::LocalU32, percpu::DynPerCpu, smp,
};
use kernel::{
    debugfs::Writer,
    new_mutex,
    prelude::*,
    str::CString,
    sync::{Arc, Completion},
};

/// Returns the text that one of the `kernel` crate's debugfs files would show for `value`.
fn shown(value: &(impl Writer + Send + Sync + 'static)) -> Result<CString> {
    struct Content<'a, T>(&'a T);

    impl<T: Writer> fmt::Debug for Content<'_, T> {
        fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
            self.0.write(f)
        }
    }

    CString::try_from_fmt(fmt!("{:?}", Content(value)))
}

counter_group! {
    #[derive(Debug)]
    struct Mixed { first, sizes[3], none[0], r#last }
}
counter_group!(static MIXED: Mixed);

fn arrays() -> Result<usize> {
    let mut faults = 0;
    for group in [&Mixed::new()?, &MIXED] {
        group.first().add(1);
        group.sizes().at(2).ok_or(ERANGE)?.add(5);
        group.last().add(-7);
        ensure!(
            faults,
            group.sizes().iter().map(|size| size.sum()).eq([0, 0, 5]),
            group.sizes().at(3).is_none() && group.none().at(0).is_none(),
            group.sizes().at(usize::MAX).is_none(),
        );
    }
    let text = b"Mixed({first: 1, sizes: [0, 0, 5], none: [], last: -7})\n";
    ensure!(faults, shown(&MIXED)?.to_bytes() == text);
    MIXED.reset()?;
    ensure!(
        faults,
        MIXED.last().sum() == 0,
        MIXED.sizes().iter().all(|size| size.sum() == 0)
    );
    Ok(faults)
}

fn cells_and_bitmaps() -> Result<usize> {
    let mut faults = 0;
    let cells = DynPerCpu::new(|cpu| Ok(LocalU32::new(cpu.as_u32() + 7)), GFP_KERNEL)?;
    let text = shown(&cells)?;
    let entries = text.to_bytes().iter().filter(|&&byte| byte == b':').count();
    let (fixed, dynamic) = (<bitmap!(70)>::new(), DynBitmap::new(9, GFP_KERNEL)?);
    for bit in [0, 1, 2, 5, 63, 64] {
        fixed.set_bit(bit)?;
    }
    ensure!(
        faults,
        text.to_bytes().starts_with(b"{0: 7") && entries == smp::possible_cpus().count(),
        shown(&DynPerCpu::<[LocalU32; 2]>::zeroed(GFP_KERNEL)?)?
            .to_bytes()
            .starts_with(b"[{0: 0"),
        shown(&fixed)?.to_bytes() == b"0-2,5,63-64\n",
        shown(&dynamic)?.to_bytes() == b"\n",
    );
    Ok(faults)
}

fn sub_directories() -> Result<usize> {
    let mut faults = 0;
    let root = Dir::new(c"katomic_tree")?;
    let child = root.subdir(c"child")?;
    ensure!(
        faults,
        root.subdir(c"child").err() == cfg!(CONFIG_DEBUG_FS).then_some(EEXIST),
        root.subdir(c"a/b").err() == Some(EINVAL),
    );
    drop(child);

    let mut levels = KVec::new();
    levels.push(root, GFP_KERNEL)?;
    let refusal = loop {
        match levels[levels.len() - 1].subdir(c"child") {
            Ok(dir) => levels.push(dir, GFP_KERNEL)?,
            Err(error) => break error,
        }
    };
    ensure!(faults, (levels.len(), refusal) == (8, EMLINK));

    let witness = Arc::new((), GFP_KERNEL)?;
    let kept = witness.clone();
    levels[7].read_only(c"file", move |_| _ = &kept)?;
    drop(levels.remove(0)?);
    ensure!(
        faults,
        Arc::into_unique_or_drop(witness).is_some(),
        levels[6].read_only(c"late", |_| ()) == Err(ENODEV),
        levels[0].subdir(c"late").err() == Some(ENODEV),
        Dir::new(c"katomic_tree").is_ok(),
    );
    Ok(faults)
}

/// Creates a directory with two files. A read of `wait` blocks until a write to `quit` has dropped
/// the directory.
pub(crate) fn export_siblings() -> Result {
    let slot = Arc::pin_init(new_mutex!(None), GFP_KERNEL)?;
    let dropped = Arc::pin_init(Completion::new(), GFP_KERNEL)?;
    let (own, awaited) = (slot.clone(), dropped.clone());
    let mut dir = Dir::new(c"katomic_siblings")?;
    dir.read_only(c"wait", move |_| {
        pr_info!("a reader is waiting\n");
        awaited.wait_for_completion();
    })?;
    dir.write_only(c"quit", 1..=1, move |_| {
        let dir = own.lock().take();
        drop(dir);
        dropped.complete_all();
        Ok(())
    })?;
    *slot.lock() = Some(dir);
    Ok(())
}

pub(crate) fn run() {
    faultless("a group has arrays, also as a static", arrays());
    faultless(
        "the kernel crate's files can show cells and bitmaps",
        cells_and_bitmaps(),
    );
    faultless("a directory takes those inside it along", sub_directories());
}

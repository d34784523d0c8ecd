// SPDX-License-Identifier: GPL-2.0

//! The debugfs files and the `Debug` output of a counter group.

use super::{CounterGroup, Member};
use crate::{cpu::smp, service::debugfs::Dir};
use core::{fmt, ops::Deref};
use kernel::{prelude::*, seq_file::SeqFile, seq_print, str::BStr, sync::Arc};

impl Member {
    fn label(&self) -> &BStr {
        BStr::from_bytes(self.name.to_bytes())
    }
}

impl<const N: usize> CounterGroup<N> {
    /// Prints a line for each possible CPU: its name, each count, and `online` or `offline`.
    pub fn show_rows(&self, out: &SeqFile) {
        for cpu in smp::possible_cpus() {
            seq_print!(out, "cpu{}", cpu.as_u32());
            for counter in self.__range(0, N).iter() {
                seq_print!(out, " {}", counter.read(cpu));
            }
            let state = if smp::is_online(cpu) {
                "online"
            } else {
                "offline"
            };
            seq_print!(out, " {}\n", state);
        }
    }

    fn show_headings(&self, out: &SeqFile) {
        seq_print!(out, "cpu");
        for member in self.members {
            match member.elements {
                None => seq_print!(out, " {}", member.label()),
                Some(len) => (0..len).for_each(|i| seq_print!(out, " {}[{}]", member.label(), i)),
            }
        }
        seq_print!(out, " state\n");
    }

    fn show_sums(&self, member: &Member, out: &SeqFile) {
        for (index, counter) in self.__range(member.first, member.len()).iter().enumerate() {
            let separator = if index == 0 { "" } else { " " };
            seq_print!(out, "{}{}", separator, counter.sum());
        }
        seq_print!(out, "\n");
    }
}

/// Prints each name with its sum, as in `{reads: 2, sizes: [0, 2, 0]}`.
///
/// With this, the `kernel` crate's debugfs files can show a group. For the struct that
/// [`counter_group!`](crate::counter_group) defines, add `#[derive(Debug)]`.
impl<const N: usize> fmt::Debug for CounterGroup<N> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("{")?;
        for (index, member) in self.members.iter().enumerate() {
            let separator = if index == 0 { "" } else { ", " };
            write!(
                f,
                "{separator}{}: ",
                member.name.to_str().unwrap_or_default()
            )?;
            let mut sums = self
                .__range(member.first, member.len())
                .iter()
                .map(|counter| counter.sum());
            match member.elements {
                None => sums.try_for_each(|sum| write!(f, "{sum}"))?,
                Some(_) => f.debug_list().entries(sums).finish()?,
            }
        }
        f.write_str("}")
    }
}

/// Adds a group's files to `dir`. Each file holds a clone of `owner`, which keeps the group alive,
/// and calls `group` to get the group from it.
fn add_files<O: Clone + Send + Sync + 'static, const N: usize>(
    owner: &O,
    group: impl Fn(&O) -> &CounterGroup<N> + Copy + Send + Sync + 'static,
    dir: &mut Dir,
) -> Result {
    for member in group(owner).members {
        let owner = owner.clone();
        dir.read_only(member.name, move |out| group(&owner).show_sums(member, out))?;
    }
    let table = owner.clone();
    dir.read_only(c"per_cpu", move |out| {
        group(&table).show_headings(out);
        group(&table).show_rows(out);
    })?;
    let owner = owner.clone();
    dir.write_only(c"reset", 1..=1, move |_| group(&owner).reset())
}

/// Adds a group's files to `dir`.
///
/// | File | Mode | Content |
/// | --- | --- | --- |
/// | each counter's name | 0444 | Its sum. For an array, the sum of each element, on one line. |
/// | `per_cpu` | 0444 | A line of headings, then [one for each CPU](CounterGroup::show_rows). |
/// | `reset` | 0200 | Writing 1 [zeroes](CounterGroup::reset) the group. |
///
/// Fails with `ENOMEM`, with `EEXIST` if `dir` has one of those names already, with `ENODEV` if
/// `dir` has been removed, and with `EDEADLK` if the caller may not sleep. The files that were
/// added before the error stay in `dir`.
pub fn export<G, const N: usize>(group: &Arc<G>, dir: &mut Dir) -> Result
where
    G: Deref<Target = CounterGroup<N>> + Send + Sync + 'static,
{
    add_files(group, |group| group, dir)
}

/// As [`export()`], for a group that is a `static`.
pub fn export_static<const N: usize>(group: &'static CounterGroup<N>, dir: &mut Dir) -> Result {
    add_files(&group, |group| group, dir)
}

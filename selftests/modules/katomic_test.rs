// SPDX-License-Identifier: GPL-2.0

//! When the module loads, it runs the test suite that its parameter `suite` names.

use katomic::debugfs::Dir;
use kernel::prelude::*;

mod report;
mod support;

mod suites {
    pub(crate) mod api_atomic;
    pub(crate) mod api_percpu;
    pub(crate) mod api_services;
    pub(crate) mod batched;
    pub(crate) mod cells;
    pub(crate) mod claims;
    pub(crate) mod contention;
    pub(crate) mod cpu_services;
    pub(crate) mod drift;
    pub(crate) mod guards;
    pub(crate) mod hotplug_lock;
    pub(crate) mod instances;
    pub(crate) mod interrupts;
    pub(crate) mod io_path;
    pub(crate) mod limits;
    pub(crate) mod local_locks;
    pub(crate) mod older_names;
    pub(crate) mod ordering;
    pub(crate) mod own_lock;
    #[cfg(CONFIG_ARM64)]
    pub(crate) mod patching;
    pub(crate) mod per_cpu_work;
    pub(crate) mod raw_lock;
    pub(crate) mod searches;
    pub(crate) mod sharing;
    pub(crate) mod showing;
    pub(crate) mod teardown;
    pub(crate) mod tearing;
    pub(crate) mod trace;
    pub(crate) mod trouble;
    pub(crate) mod waits;
    pub(crate) mod wide;
}

module! {
    type: Tests,
    name: "katomic_test",
    description: "katomic's in-kernel tests",
    license: "GPL",
}

struct Tests {
    _dir: Option<Dir>,
}

impl kernel::Module for Tests {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        let mut dir = None;
        match support::suite() {
            b"api" => {
                suites::api_atomic::run();
                suites::api_percpu::run();
                suites::api_services::run();
                suites::older_names::run();
            }
            b"bits" => {
                suites::searches::run();
                suites::claims::run();
                suites::waits::run();
            }
            b"contention" => {
                suites::contention::run();
                suites::own_lock::run();
            }
            b"deep_work" => suites::hotplug_lock::run_deeply(),
            b"drop_cycle" => suites::hotplug_lock::drop_under_its_mutex()?,
            b"hook_cycle" => suites::hotplug_lock::invert_order(true)?,
            b"hook_order" => dir = Some(suites::hotplug_lock::export_order()?),
            b"interrupts" => {
                suites::interrupts::run();
                suites::instances::run_under_interrupts();
                suites::tearing::run();
                suites::trace::run();
            }
            b"io_hotplug" => suites::io_path::run_with_hotplug(),
            b"io_path" => suites::io_path::run(),
            b"lock_cycle" => suites::local_locks::cycle_in_a_task()?,
            b"many_timers" => dir = Some(suites::hotplug_lock::export_many_timers()?),
            b"nmi" => suites::interrupts::send_nmis()?,
            b"offline" => {
                suites::api_percpu::run_with_offline_cpus();
                report::faultless(
                    "a reset and with_cpu reach offline CPUs",
                    suites::instances::every_cpu(),
                );
            }
            b"ordering" => suites::ordering::run(),
            #[cfg(CONFIG_ARM64)]
            b"patching" => suites::patching::run(),
            b"panics" => dir = Some(suites::trouble::export_panics()?),
            b"pause_cycle" => suites::trouble::pause_in_a_cycle()?,
            b"per_cpu" => {
                suites::cells::run();
                suites::instances::run();
                suites::sharing::run();
                suites::guards::run();
                suites::local_locks::run();
                suites::batched::run();
                suites::drift::run();
                suites::limits::run();
                suites::cpu_services::run();
            }
            b"raw_lock" => suites::raw_lock::run(),
            b"services" => {
                suites::hotplug_lock::run();
                suites::per_cpu_work::run();
                suites::showing::run();
            }
            b"siblings" => suites::showing::export_siblings()?,
            b"slow_item" => suites::trouble::queue_slow_item()?,
            b"slow_item_and_fail" => suites::trouble::queue_slow_item().and(Err(ENODEV))?,
            b"teardown" => suites::teardown::run(),
            b"trouble" => dir = Some(suites::trouble::export_hotplug()?),
            b"unknown_nmis" => (0..10).for_each(|_| {
                support::test_send_unknown_nmi();
                support::sleep_ms(10);
            }),
            b"wide" => dir = Some(suites::wide::export()?),
            b"work_cycle" => suites::hotplug_lock::invert_order(false)?,
            _ => return Err(EINVAL),
        }
        report::end();
        Ok(Self { _dir: dir })
    }
}

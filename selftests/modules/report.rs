// SPDX-License-Identifier: GPL-2.0

//! Prints test results to the kernel's log, where `run_suite` in `selftests/lib.sh` reads them.

#![allow(dead_code, reason = "each module uses a part")]

use kernel::prelude::*;

pub(crate) fn check(name: &str, passed: bool) {
    pr_info!("KTAP {} {}\n", if passed { "pass" } else { "fail" }, name);
}

pub(crate) fn skip(name: &str, reason: &str) {
    pr_info!("KTAP skip {} # {}\n", name, reason);
}

/// Reports a test that returns a number of faults. It passes if that number is zero.
pub(crate) fn faultless(name: &str, faults: Result<usize>) {
    if faults != Ok(0) {
        pr_info!("KTAP note faults: {:?}\n", faults);
    }
    check(name, faults == Ok(0));
}

/// Reports a control, which is a test that is run on a deliberately wrong operation to prove that
/// it can find faults. The control is skipped if five runs find none.
pub(crate) fn control(name: &str, mut faults: impl FnMut() -> Result<usize>) {
    match (0..5).map(|_| faults()).find(|faults| *faults != Ok(0)) {
        Some(Ok(faults)) => {
            pr_info!("KTAP note the control showed {} faults\n", faults);
            pr_info!("KTAP pass control: {}\n", name);
        }
        Some(Err(error)) => pr_info!("KTAP fail control: {}: {:?}\n", name, error),
        None => pr_info!(
            "KTAP skip control: {} # this machine did not produce the race\n",
            name
        ),
    }
}

pub(crate) fn end() {
    pr_info!("KTAP end\n");
}

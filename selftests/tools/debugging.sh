#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# A module's author can read its oops, attach gdb, and give the guest a device.
# only: arch=x86_64 profile=default backend=native kernel=test series=usual
# shellcheck disable=SC2016 # The guest and gdb expand what is in single quotes.

. "$(dirname "$0")/../host.sh"
cd "$SCRATCH" || exit
with_scripts 'need_packages gdb:gdb' 2>log || give_up "gdb is installed" "$(cat log)"
cp "$ROOT"/samples/standalone/Makefile "$ROOT"/samples/standalone/Kbuild .
sed -i s/hello_katomic/buggy/ Kbuild
cat >buggy.rs <<'EOF'
//! A module that counts, and then stores through a wild pointer if it is told to.
use katomic::prelude::*;
use kernel::prelude::*;
module! { type: Buggy, name: "buggy", description: "A test", license: "GPL", }
module_parameter!(address: u32 = 0, 0..=4096, "Where to store");
define_per_cpu!(static HITS: LocalU64 = LocalU64::new(40));

#[inline(never)]
fn store(at: usize) {
    // SAFETY: There is none, on purpose.
    unsafe { (at as *mut u8).write_volatile(1) }; // the fault
}

struct Buggy;
impl kernel::Module for Buggy {
    fn init(_: &'static ThisModule) -> Result<Self> {
        smp::on_each_cpu(|here| HITS.this_cpu_add(here.cpu().as_u32().into()))?;
        store(address.value() as usize); // the call
        pr_info!("{}\n", HITS.sum());
        Ok(Self)
    }
}
EOF
place() { echo "buggy.rs:$(grep -n "// the $1" buggy.rs | cut -d: -f1)"; }

echo 'grep -l 0x11e8 /sys/bus/pci/devices/*/device; insmod buggy.ko address=16' >test.sh
refused "an oops fails make test" 'reported a fault' make -s test KATOMIC="$ROOT" QOPTS=' -device "edu" '
mv output log
check "QOPTS adds a device" grep '^/sys/bus/pci/devices/' log
check "the oops has demangled names" grep 'RIP: .*buggy::store+' log
check "and the line of the fault" grep "$(place fault) in buggy::store" log
check "and of its caller" grep "$(place call) in " log
equal "it leaves out the boot" "" "$(grep -E 'Linux version|virtme-init' log | grep -v 'Comm:')"
check "the console's log is in the module's folder" grep 'Linux version' .katomic/vm/console.log
refused "QOPTS with a stray quote is refused" 'stray quote' make -s test KATOMIC="$ROOT" QOPTS='-name "a'

make -s test KATOMIC="$ROOT" GDB=1 >log 2>&1 &
wait_until grep -q 'waits for: gdb' log
wait_until sh -c '[ -S .katomic/vm/.vm-*/gdb ]'
timeout 300 gdb -batch -nx -x .katomic/vm/gdbinit -ex 'break buggy::store' -ex continue -ex 'print at' \
	-ex 'print $per_cpu(buggy::HITS::__KATOMIC_TEMPLATE, 2)' -ex kill >session 2>&1 || kill $!
wait
tail -n 8 session | sed 's/^/# gdb: /'
check "gdb stops in a module that is loaded later" grep 'Breakpoint [0-9.]*, .*buggy::store' session
check "it reads an argument" grep -x '$1 = 16' session
check "and one CPU's instance of a variable" grep -x '$2 = 42' session
finish

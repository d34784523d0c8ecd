#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The kinds of Kbuild file that real drivers have all build, in any folder, and their modules load.
# only: arch=x86_64 profile=default backend=native
# timeout: 3600
# shellcheck disable=SC2016 # make expands what is in single quotes.

. "$(dirname "$0")/../host.sh"
cd "$SCRATCH" || exit
unset KATOMIC

# folder DIR LINE...: a module's folder, with katomic as a submodule and those lines before the include.
folder() {
	mkdir -p "$1/katomic"
	cp -r "$ROOT/src" "$ROOT/scripts" "$1/katomic"
	cp "$ROOT/samples/standalone/Makefile" "$1"
	(cd "$1" && shift && printf '%s\n' "$@" 'include $(KATOMIC)/scripts/Kbuild.katomic' >Kbuild)
}

# build DIR ARGUMENT...
build() { builds_cleanly make -s -j2 KDIR="$KDIR" -C "$@"; }

# crate NAME STATEMENTS [ITEMS [FIELDS OF module!]]
crate() {
	cat <<-EOF
		//! A module.
		use kernel::prelude::*;
		module! { type: Driver, name: "$1", description: "A test", license: "GPL", ${4:-} }
		struct Driver;
		impl kernel::Module for Driver {
		    fn init(_: &'static ThisModule) -> Result<Self> { $2 Ok(Self) }
		}
		${3:-}
	EOF
}

# make expands a list that starts with += only when it is used, and katomic must not hide its variables.
folder first 'katomic-m := foo_mod.o mixed.o base.o made.o trace_buffer.o' 'foo_mod-y := inner/foo.o' \
	'name := part' 'mixed-objs += main.o $(name).o' 'made-y := empty.o' \
	'RUSTFLAGS_base.o += --emit=metadata=$(obj)/libbase.rmeta' 'clean-files += libbase.rmeta made.rs' \
	'$(obj)/%.rs: $(src)/%.txt; @cp $< $@'
mkdir first/inner
crate foo 'pr_info!("depth {}\n", deep::get());' 'mod deep {
	katomic::module_parameter!(depth: u32 = 8, 1..=64, "Entries");
	pub(crate) fn get() -> u32 { depth.value() }
}' >first/inner/foo.rs
cat >first/main.c <<'EOF'
#include <linux/module.h>
int part_cpus(void);
static int __init start(void) { pr_info("mixed: %d CPUs\n", part_cpus()); return 0; }
module_init(start);
MODULE_DESCRIPTION("A test");
MODULE_LICENSE("GPL");
void part_guard(void);
EXPORT_SYMBOL_GPL(part_guard);
EOF
cat >first/part.rs <<'EOF'
//! The Rust part of a module in C.
katomic::define_per_cpu!(static CALLS: katomic::local::LocalI32 = katomic::local::LocalI32::new(0));
#[no_mangle]
extern "C" fn part_cpus() -> i32 {
    katomic::smp::on_each_cpu(|_| CALLS.this_cpu_inc()).map_or(-1, |()| CALLS.sum())
}
#[no_mangle]
fn part_guard() -> katomic::guard::IrqGuard { katomic::guard::disable_irqs() }
EOF
crate base '' '/// Counts.
#[inline(always)] pub fn count(n: &katomic::atomic::Atomic<i32>) -> i32 { n.inc_return(katomic::atomic::Full) }' \
	>first/base.rs
# A cross-CPU call fails while interrupts are disabled.
crate made 'let enabled = || katomic::smp::on_each_cpu(|_| ()).is_ok();
	let (own, others) = (katomic::guard::disable_irqs(), part_guard());
	drop(own);
	let under_one = enabled();
	drop(others);
	pr_info!("generated\n");
	pr_info!("interrupts {} {}\n", under_one, enabled());' \
	'unsafe extern "Rust" { safe fn part_guard() -> katomic::guard::IrqGuard; }' >first/made.txt
: >first/empty.c
cp "$ROOT/samples/trace_buffer.rs" first
mkdir -p a/deeper
cp -r first a/deeper/second

check "a crate in a folder, a Rust part of C, and a generated crate build" build first
folder user 'driver := user' 'katomic-m += $(driver).o' "rustflags-y += -L $SCRATCH/first --extern base"
echo 'driver := another' >>user/Kbuild
crate user 'pr_info!("count {}\n", base::count(&katomic::atomic::Atomic::new(41)));' >user/user.rs
check "a module uses the crate of one in another folder" build user
in_vm "cd $SCRATCH; dmesg -C; insmod first/foo_mod.ko depth=0 || insmod first/foo_mod.ko depth=9
	insmod first/mixed.ko; insmod first/made.ko; insmod user/user.ko; dmesg -t" >messages 2>vm.log ||
	fail "the guest ran" "$(cat vm.log)"
equal "they load, and a message has the module's name" \
	"foo_mod: depth must be a number from 1 to 64,foo: depth 9,mixed: 4 CPUs,made: generated,user: count 42" \
	"$(grep -E '^[a-z_]+: (depth|4 CPUs|generated|count)' messages | paste -sd,)"
equal "interrupts stay disabled until the last guard of two modules is dropped" \
	"made: interrupts false true" "$(grep '^made: interrupts' messages)"

check "a copy builds in another folder" build a/deeper/second
equal "no module names katomic's folder" "" "$(grep -l "$SCRATCH/first/katomic" first/*.ko)"
# With debug information the kernel itself records the module's own folder.
if [ -e "$KDIR/include/config/DEBUG_INFO" ]; then
	skip "and it has the same bytes" "this kernel has debug information"
else
	check "and it has the same bytes" cmp first/trace_buffer.ko a/deeper/second/trace_buffer.ko
fi

cp user/user.ko whole.ko
for lost in .katomic/libkatomic.rmeta .katomic/features .katomic/bindings.rs \
	'.katomic/user-ffi.c .katomic/user-ffi.o' .katomic/lib.o 'user.katomic.o user.mod'; do
	# shellcheck disable=SC2086 # One word for each.
	(cd user && rm $lost user.rust.o user.ko)
	build user >/dev/null
	check "a build recovers from the loss of $lost" cmp whole.ko user/user.ko
done

parameter='katomic::module_parameter!(depth: u32 = 8, 1..=64, "Entries");'
if [ "$KVER" = 6.18 ]; then
	skip "a parameter that module! has too" "this kernel's module! has none"
else
	crate user '' "$parameter" 'params: { depth: u32 { default: 8, description: "Entries", }, },' >user/user.rs
	refused "a parameter that module! has too is refused" 'two parameters named depth' build user
fi
crate user '' "$parameter" >user/user.rs
printf '#include <linux/module.h>\nstatic int value;\nmodule_param_cb(depth, &param_ops_int, &value, 0);\n' >user/glue.c
refused "so is one that C has" 'two parameters named depth' build user user-y=glue.o
refused "a module is not a part of itself" 'Take user.o out of its list' build user user-m=user.o
rm user/user.rs
refused "a module without any source is named" 'there is no user.rs, and user-y lists no objects' build user
sed -i 's/katomic-m/katomic-$(CONFIG_USER)/' user/Kbuild
refused "built-in code is refused" 'user.o would be built into the kernel.* for modules only' build user CONFIG_USER=y

touch first/katomic/own.o first/katomic/src/own.ko
before=$(fingerprint first/katomic)
check "make clean works" build first clean
equal "it removes the modules" "" "$(find first -path first/katomic -prune -o -name '*.*o' -print)"
equal "and leaves a submodule alone" "$before" "$(fingerprint first/katomic)"
finish

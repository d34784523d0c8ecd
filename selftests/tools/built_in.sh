#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Drivers in several folders of a kernel tree are built into the kernel, and work.
# only: kernel=test backend=native config=DEBUG_FS
# timeout: 3600

. "$(dirname "$0")/../host.sh"
. "$ROOT/selftests/built_in/tree.sh"
cd "$SCRATCH" || exit
unset KATOMIC
cache=$(fingerprint "$KSRC" && fingerprint "$KDIR")
image=${ARCH_IMAGE##*/}

# Prints what the last build has compiled or linked.
rebuilt() { awk '/^  (AR|BINDGEN|CC|LD|PROBE|RUSTC) / { print $NF }' build.log | sed 's|drivers/demo/||' | LC_ALL=C sort | xargs; }

make_tree
reuse_objects
build "$image" modules >output || give_up "the kernel builds" "$(cat output)"
pass "the kernel builds, with no warning"
equal "from the cached kernel's objects" "" "$(grep -E ' (kernel/fork|rust/kernel)\.o' build.log)"
build "$image" modules >/dev/null
equal "a second make does nothing" "" "$(rebuilt)"
equal "modprobe is told which drivers are built in" "byte_sink katomic-early katomic_core katomic_doctests test_local" \
	"$(sed -n 's|.*/demo/.*/\(.*\)\.ko|\1|p' "$out/modules.builtin" | LC_ALL=C sort | xargs)"
check "and modinfo about their parameters" grep -azx 'test_local.parmtype=period_ms:uint' "$out/modules.builtin.modinfo"

mkdir user modules
# shellcheck disable=SC2016 # make expands it.
printf '%s\n' 'katomic-m := user.o' "RUSTFLAGS_user.o += -L $out/drivers/demo/third --extern services" \
	'include $(KATOMIC)/scripts/Kbuild.katomic' >user/Kbuild
cat >user/user.rs <<'EOF'
//! Uses the crate of a built-in driver.
use kernel::prelude::*;
module! { type: User, name: "user", description: "A test", license: "GPL", }
struct User;
impl kernel::Module for User {
    fn init(_: &'static ThisModule) -> Result<Self> {
        pr_info!("count {}\n", services::count(&katomic::atomic::Atomic::new(41)));
        Ok(Self)
    }
}
EOF
check "a module builds on the crate of a built-in driver" "$ROOT/scripts/kbuild.sh" "$out" user -s -j2 modules
cp user/user.ko "$out/drivers/demo/second/katomic_driver.ko" modules
boot rounds two_modules

echo '/* Changed. */' >>"$demo/first/katomic/src/ffi/debugfs.c"
build drivers/demo/first/ >/dev/null
equal "a change to a C helper rebuilds just that" \
	"first/.katomic/test_local-ffi.o first/built-in.a first/test_local.katomic.o" "$(rebuilt)"
refused "two versions of katomic do not link" 'need_the_same_version_of_katomic' \
	ld.lld -r -o both.o "$out"/drivers/demo/first/*.katomic.o "$out"/drivers/demo/third/*.katomic.o
echo '// Changed.' >>"$demo/first/katomic/src/sync/barrier.rs"
build drivers/demo/first/ >/dev/null
equal "a change to the library rebuilds the driver" "first/.katomic/builtin.o first/.katomic/lib.o first/built-in.a \
first/test_local.katomic.o first/test_local.rust.o" "$(rebuilt)"

# first LINE...: builds the first folder with another Kbuild file.
first() { driver first "$@" && build drivers/demo/first/; }
check "a built-in driver's object can be made by its name" build drivers/demo/first/test_local.o
check "a driver may list its own crate among its parts" first 'katomic-y += test_local.o' 'test_local-y := test_local.o' "$include"
equal "which is then linked once" 1 "$(cd "$out" && llvm-nm drivers/demo/first/built-in.a | grep -c ' __test_local_init$')"
refused "but a module may not" 'a part of itself' first 'katomic-m += test_local.o' 'test_local-y := test_local.o' "$include"
driver first/sub 'obj-y :='
check "a driver may be listed twice, and beside a folder" first 'katomic-y += test_local.o sub/ test_local.o' "$include"
check "so may a module" first 'katomic-m += test_local.o sub/ test_local.o' "$include"
refused "a driver after the include is refused" 'test_local.o is listed too late' first "$include" 'katomic-y += test_local.o'
refused "even if it is listed as a module before" 'test_local.o is listed too late' \
	first 'katomic-m += test_local.o' "$include" 'katomic-y += test_local.o'
refused "so is a second include" 'Include Kbuild.katomic once' first "$include" "$include"
long=$(printf %060d 0 | tr 0 l)
cp "$demo/first/test_local.rs" "$demo/first/$long.rs"
refused "and a name that would overrun the kernel's buffer" 'too long for the kernel' first "katomic-y += $long.o" "$include"

# shellcheck disable=SC2016 # make expands it.
first 'katomic-$(CONFIG_DEMO) += test_local.o' "$include" >/dev/null
sed -i 's/^CONFIG_DEMO=y/CONFIG_DEMO=m/' "$out/.config"
check "the same source builds as a module" build drivers/demo/first/
equal "and is no longer built in" "1 0" "$(llvm-nm "$out/drivers/demo/first/test_local.o" | grep -c ' init_module$') \
$(llvm-ar t "$out/drivers/demo/first/built-in.a" | wc -l)"
equal "the cache is unchanged" "$cache" "$(fingerprint "$KSRC" && fingerprint "$KDIR")"
finish

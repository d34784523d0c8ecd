#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The template builds outside the checkout, from a git URL and from the tarball, and loads.
# only: arch=x86_64 profile=default backend=native
# timeout: 3600

. "$(dirname "$0")/../host.sh"
cd "$SCRATCH" || exit
version=$(cat "$ROOT/VERSION")
unpacked=$SCRATCH/katomic-$version

git_() { git -c user.name=test -c user.email=test@invalid -c protocol.file.allow=always "$@"; }

# build DIR ARGUMENT...
build() { builds_cleanly make KDIR="$KDIR" -C "$@"; }

check "make dist writes the tarball" "$ROOT/scripts/targets/dist.sh"
tar -xf "katomic-$version.tar.gz"
equal "it holds no build output" "" "$(find "$unpacked" -name '*.o' -o -name build -o -name .git)"

cp -r "$unpacked" origin
(cd origin && git init -q && git add . && git_ commit -qm katomic)
cp -r "$unpacked/samples/standalone" from_git
(cd from_git && git init -q && git_ submodule -q add "file://$SCRATCH/origin" katomic)
check "the template builds with katomic as a submodule" build from_git -j2 KATOMIC=katomic
equal "it builds one module" from_git/hello_katomic.ko "$(find from_git -name '*.ko')"
equal "the submodule is untouched" "" "$(git -C from_git/katomic status --porcelain --ignored)"
build from_git >/dev/null
equal "a second build does nothing" "" "$(grep -E 'RUSTC|CC |LD ' build.log)"
echo '#[no_mangle] #[used] static CHANGED: [u8; 16] = *b"a-later-revision";' >>from_git/katomic/src/sync/barrier.rs
build from_git >/dev/null
check "a change to the library rebuilds the module" grep -q a-later-revision from_git/hello_katomic.ko

cp -r "$unpacked/samples/standalone" tested
template() { make -s -C tested KATOMIC="$unpacked" "$@"; }
check "the template's make test passes" template test
equal "its script ran in the VM" 1 "$(grep -cx '4 greetings from 4 CPUs' "$SCRATCH/output")"
check "and built none of katomic's modules" [ ! -e "$unpacked/build" ]
if [ "$KERNEL" = debian ]; then
	katomic-sandbox bash "$unpacked/scripts/targets/env.sh" >/dev/null
	check "set-up inside the compilers' sandbox leaves its launcher working" katomic-sandbox true
fi
if [ "$SERIES-$KERNEL" = usual-test ]; then
	echo 'exit 3' >tested/test.sh
	refused "it fails if the script does" 'Error 3' template test
	check "the template's make rust-analyzer works" template rust-analyzer
	server=$(rustc --print sysroot)/libexec/rust-analyzer-proc-macro-srv
	[ ! -e "$server" ] || equal "the sysroot's server for procedural macros finds module!" 1 \
		"$(printf '{"ListMacros":{"dylib_path":"%s"}}\n' "$KDIR/rust/libmacros.so" |
			RUST_ANALYZER_INTERNALS_DO_NOT_USE='this is unstable' "$server" | grep -c '"module"')"
	equal "its crate is there, with katomic" "katomic kernel" "$(python3 -c 'import json
crates = {c["display_name"]: c for c in json.load(open("tested/rust-project.json"))["crates"]}
print(*sorted(d["name"] for d in crates["hello_katomic"]["deps"] if d["name"][0] == "k"))')"

	deep=$SCRATCH$(printf '/workspace@2%.0s' $(seq 40))
	mkdir -p "$deep" && cp -r "$unpacked/." "$deep"
	# shellcheck disable=SC2016 # The guest expands it.
	equal "make vm boots from a deep checkout, with the longest KOPTS" "$deep" \
		"$(cd "$deep" && TIMEOUT=300 KOPTS="note.text=$(printf %0502d 0)" CMD='echo $PWD' \
			scripts/vm.sh samples/test_local.ko </dev/null 2>"$SCRATCH/vm.log")"
fi

mkdir several
cp "$unpacked/samples/standalone/Makefile" several
for name in one two; do
	sed "s/hello_katomic/hello_$name/" "$unpacked/samples/standalone/hello_katomic.rs" >several/hello_$name.rs
done
sed 's/hello_katomic.o/hello_one.o hello_two.o/' "$unpacked/samples/standalone/Kbuild" >several/Kbuild
chmod -R a-w "$unpacked"
before=$(fingerprint "$unpacked" && fingerprint several)
check "one Kbuild builds two modules from a read-only tarball, with MO=" \
	build several -j4 KATOMIC="$unpacked" MO="$SCRATCH/out"
equal "neither source folder is written to" "$before" "$(fingerprint "$unpacked" && fingerprint several)"
chmod -R u+w "$unpacked"

mkdir direct
sed s/hello_katomic/hello_direct/ "$unpacked/samples/standalone/hello_katomic.rs" >direct/hello_direct.rs
sed s/hello_katomic/hello_direct/ "$unpacked/samples/standalone/Kbuild" >direct/Kbuild
eval "$(make -s -C "$ROOT" env)"
check "Kbuild can be called directly after make env" build "$KDIR" -j2 M="$SCRATCH/direct"

cat >job <<EOF
for module in \$MODULES/test_local from_git/hello_katomic out/hello_one out/hello_two direct/hello_direct; do
	(cd $SCRATCH && insmod \$module.ko) || exit
done
cat /sys/kernel/debug/hello_*/greetings
rmmod hello_direct hello_one hello_two hello_katomic test_local
EOF
equal "all four load at once beside test_local, and count" "4 4 4 4" \
	"$(make -s -C "$ROOT" vm CMD="$(cat job)" 2>vm.log | xargs)"

unset KERNEL KSRC
check "make KDIR= builds the tarball in place" build "$unpacked" -j2
check "make modules_install installs" make -C "$unpacked" KDIR="$KDIR" INSTALL_MOD_PATH="$SCRATCH/root" modules_install
edu=$(! grep -q DevresBar "$KDIR/rust/libkernel.rmeta" || echo 'edu ')
equal "under the kernel's release" "byte_sink ${edu}katomic_bench object_pool refcount_cache tag_pool test_local trace_buffer" \
	"$(find "root/lib/modules/$(cat "$KDIR/include/config/kernel.release")" -name '*.ko*' -printf '%f\n' |
		sed 's/\.ko.*//' | sort | xargs)"
make -s -C "$unpacked" clean
equal "make clean leaves the tarball's files" "$(tar -tf "katomic-$version.tar.gz" | sort)" \
	"$(find "katomic-$version" -type f | sort)"
finish

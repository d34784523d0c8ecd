# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=sh disable=SC2016 # make expands what is in single quotes.
#
# Makes a kernel tree with built-in drivers, and boots it. The tree is made of links to the cached
# source, and is built in a folder of its own, so the cache does not change.

tree=$SCRATCH/linux out=$SCRATCH/out
demo=$tree/drivers/demo

# driver FOLDER LINE...: writes its Kbuild file.
driver() {
	mkdir -p "$demo/$1"
	(cd "$demo/$1" && shift && printf '%s\n' "$@" >Kbuild)
}

make_tree() {
	mkdir -p "$tree/drivers"
	find "$KSRC" -mindepth 1 -maxdepth 1 ! -name drivers -exec ln -s -t "$tree" {} +
	find "$KSRC/drivers" -mindepth 1 -maxdepth 1 ! -name Kconfig ! -name Makefile -exec ln -s -t "$tree/drivers" {} +
	{ cat "$KSRC/drivers/Makefile" && echo 'obj-y += demo/'; } >"$tree/drivers/Makefile"
	{ cat "$KSRC/drivers/Kconfig" && printf 'config DEMO\n\ttristate "Demo"\n\tdefault y\n'; } >"$tree/drivers/Kconfig"
	driver . 'obj-y += first/ second/ third/'

	# katomic is a folder of the first driver, and a link in the others.
	include='include $(src)/katomic/scripts/Kbuild.katomic'
	driver first 'katomic-$(CONFIG_DEMO) += test_local.o' "$include"
	mkdir "$demo/first/katomic"
	cp -r "$ROOT/src" "$ROOT/scripts" "$demo/first/katomic"
	cp "$ROOT/samples/test_local.rs" "$demo/first"

	driver second 'katomic-y += byte_sink.o katomic_core.o katomic_doctests.o' \
		'katomic-$(CONFIG_MODULES:y=m) += katomic_driver.o' "$include" 'katomic_core-y := pair/slot.o'
	cp "$ROOT/samples/byte_sink.rs" "$demo/second"
	(cd "$ROOT/selftests/modules" && cp -r katomic_core.rs katomic_doctests.rs katomic_driver.rs report.rs pair "$demo/second")
	find "$ROOT/src" "$ROOT/docs" -name '*.rs' -o -name '*.md' | sort |
		xargs python3 -B "$ROOT/selftests/modules/extract_examples.py" "$ROOT" >"$demo/second/examples.rs"

	driver third 'KATOMIC := $(src)/katomic' "$(cat "$ROOT/selftests/built_in/Kbuild")"
	cp "$ROOT/selftests/built_in/early.c" "$ROOT/selftests/built_in/services.rs" "$demo/third"
	ln -s ../first/katomic "$demo/second/katomic"
	ln -s ../first/katomic "$demo/third/katomic"
}

# Copies the cached kernel's objects. Kbuild keeps one if its command is the same, so the recorded
# commands are given the new paths, and the plain compiler.
reuse_objects() {
	cp -a "$KDIR" "$out"
	find "$out" -name '.*.cmd' -exec sed -i -E -e "s|$KDIR|$out|g; s|$KSRC|$tree|g" \
		-e 's|bash \S+/precompiled-cc.sh ||g' {} +
	build olddefconfig >/dev/null
	# objtool can be built again, because it resolves the links. It is the same program, so it gets
	# its old time back. Every object would depend on a newer one.
	if [ -e "$KDIR/tools/objtool/objtool" ]; then
		build tools/objtool >/dev/null
		find "$out/tools" -type f -exec touch -r "$KDIR/tools/objtool/objtool" {} +
	fi
}

# build GOAL...
build() { builds_cleanly with_scripts "KSRC=$tree KDIR=$out kernel_make $*"; }

# boot TEST...: runs guest.sh and then those tests on the new kernel, and reports their cases.
boot() {
	mkdir -p "$SCRATCH/modules"
	KDIR=$out KERNEL_IMAGE=$out/$ARCH_IMAGE MODULES=$SCRATCH/modules TESTS="$ROOT/selftests/built_in/guest.sh $*" \
		KOPTS='test_local.period_ms=250 katomic-early.depth=9 katomic_early.noisy katomic_early.width=5' \
		python3 -B -m harness.runner >"$SCRATCH/guest.log" 2>&1 || fail "the guest's tests pass"
	while read -r line; do
		case $line in
		'ok '*'# SKIP'*) skip "$(echo "$line" | sed 's/^ok [0-9]* //; s/ # SKIP.*//')" "${line#*# SKIP }" ;;
		'ok '*) pass "${line#ok * }" ;;
		'not ok '*) fail "${line#not ok * }" ;;
		'#'*) echo "$line" ;;
		esac
	done <<-EOF
		$(grep '^  ' "$SCRATCH/guest.log")
	EOF
}

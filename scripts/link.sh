#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# link.sh OBJECT... -- LINKER ARGUMENT...: links katomic's part of a driver. It first checks the
# driver's own objects for three mistakes that the compiler cannot detect: a DynPerCpu value that
# would overrun the stack, two parameters with one name, and too much static per-CPU data. The last
# has no limit if $BUILT_IN is set.

set -e
ROOT=$(dirname "$0")/..
. "$ROOT/scripts/lib/architecture.sh"

refuse() {
	echo "error: katomic: $*" >&2
	exit 1
}

# Prints the size of each per-CPU section, in hexadecimal. Under LTO a C object is still
# bitcode, which has no sections.
static_sizes() {
	$READELF -SW "$1" 2>/dev/null |
		awk '{ for (i = 1; i < NF; i++) if ($i == ".data..percpu") print $(i + 4) }'
}

# Prints the name of each module parameter. C's macros leave a symbol for each, and Rust's a line of
# module information, which in built-in code starts with the driver's name and a dot.
parameters_in() {
	$NM "$1" 2>/dev/null | sed -n 's/.* __param_str_//p' | grep . ||
		$READELF -p .modinfo "$1" 2>/dev/null | sed -n 's/^ *\[ *[0-9a-f]*\][^=]*[ .]parmtype=\([^:]*\):.*/\1/p'
}

# Whether the object copies a large per-CPU instance through the stack. src/cpu/percpu/dynamic.rs
# builds each such instance in too_large_for_stack(), so that function's frame tells.
#
# The compiler's own figures (-Zemit-stack-sizes) cannot replace this. They are lost under
# CONFIG_RUST_INLINE_HELPERS, where clang generates the code, and modpost warns about their section.
copies_large_instance() {
	$NM "$1" 2>/dev/null | grep -q too_large_for_stack || return
	if ! describe_source "$SRCARCH"; then
		echo "warning: katomic: $1 builds a large DynPerCpu instance, and on $SRCARCH katomic" \
			"cannot check that it stays off the stack. Check the frame of too_large_for_stack." >&2
		return 1
	fi
	$OBJDUMP -d "$1" | awk '/^[0-9a-f]+ <[^.].*>:$/ { inside = /too_large_for_stack/ } inside' |
		grep -qE "$ARCH_LARGE_FRAME"
}

# The kernel's PERCPU_MODULE_RESERVE. src/cpu/percpu/define.rs checks that the kernel has this much.
reserve=8192 static=0 parameters=

while [ "$1" != -- ]; do
	parameters="$parameters $(parameters_in "$1")"
	for size in $(static_sizes "$1"); do
		static=$((static + 0x$size))
	done
	! copies_large_instance "$1" ||
		refuse "$1 gives DynPerCpu a value that would overrun the kernel's stack. Build it in place," \
			"with DynPerCpu::pin_init and an initialiser such as pin_init::init_array_from_fn."
	shift
done
shift

# shellcheck disable=SC2086 # Each name must become a separate word.
twice=$(printf '%s\n' $parameters | sort | uniq -d)
[ -z "$twice" ] || refuse "this module has two parameters named $twice."
[ -n "$BUILT_IN" ] || [ $static -le $reserve ] ||
	refuse "this module has $static bytes of static per-CPU data, and the kernel has $reserve" \
		"for all modules together. Use DynPerCpu for the large variables."
exec "$@"

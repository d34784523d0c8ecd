#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# link.sh OBJECT... -- LINKER ARGUMENT...: links katomic's part of a module, unless the module's own
# objects hold what the compiler cannot see would harm the kernel.

set -e

refuse() {
	echo "error: katomic: $*" >&2
	exit 1
}

# Prints the size of each per-CPU section, in hexadecimal. Under LTO a C object has none yet.
static_sizes() {
	$READELF -SW "$1" 2>/dev/null |
		awk '{ for (i = 1; i < NF; i++) if ($i == ".data..percpu") print $(i + 4) }'
}

# Prints the name of each module parameter. C's macros leave a symbol for each, and Rust's a line of
# module information.
parameters_in() {
	$NM "$1" 2>/dev/null | sed -n 's/.* __param_str_//p' | grep . ||
		$READELF -p .modinfo "$1" 2>/dev/null | sed -n 's/^ *\[ *[0-9a-f]*\] *parmtype=\([^:]*\):.*/\1/p'
}

# Whether building a large per-CPU instance takes a page of stack or more. The patterns are how
# x86-64, arm64 and riscv64 make such a frame.
copies_large_instance() {
	$NM "$1" 2>/dev/null | grep -q too_large_for_stack &&
		$OBJDUMP -d "$1" | awk '/^[0-9a-f]+ <[^.].*>:$/ { inside = /too_large_for_stack/ } inside' |
		grep -qE 'subq?\s+[$]0x[0-9a-f]{4,}, ?%r(sp|11)|sub\s+\w+, sp, #.*lsl #12|sub\s+\w+, ?sp, ?[a-z]'
}

# The kernel's PERCPU_MODULE_RESERVE. src/cpu/percpu/define.rs checks each variable against it.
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

# shellcheck disable=SC2086 # One word for each.
twice=$(printf '%s\n' $parameters | sort | uniq -d)
[ -z "$twice" ] || refuse "this module has two parameters named $twice."
[ $static -le $reserve ] ||
	refuse "this module has $static bytes of static per-CPU data, and the kernel has $reserve" \
		"for all modules together. Use DynPerCpu for the large variables."
exec "$@"

#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Misuse does not compile, each for the expected error.
# only: arch=x86_64 profile=default backend=native

. "$(dirname "$0")/../host.sh"
cases_rs=$ROOT/selftests/compile_fail/cases.rs

check "correct use compiles" env MO="$SCRATCH" "$ROOT/scripts/kbuild.sh" "$KDIR" "${cases_rs%/*}" -s modules
equal "no exported macro names another crate" "" "$(find "$ROOT/src" -name '*.rs' -exec \
	sed -n '/^#\[macro_export/,/^}/p' {} + | grep -E '(^|[^a-z_>])::[a-z]')"
# Kbuild's own rustc command, without the steps that follow it.
command=$(sed -n '1{s/^[^=]*:= //;s/;.*//;p}' "$SCRATCH/.cases.rust.o.cmd")

compile() (
	cd "$SCRATCH" || exit
	RUSTC_BOOTSTRAP=1 $(command -v katomic-sandbox) sh -c "$command --error-format=short --cfg $1"
)

sed -n '/^\/\/ error: /{s///;h;n;s/#\[cfg(\(.*\))\]/\1/;G;s/\n/ /;p}' "$cases_rs" >"$SCRATCH/cases"
while read -r name pattern; do
	refused "$name" "error.*$pattern" compile "$name"
done <"$SCRATCH/cases"
finish

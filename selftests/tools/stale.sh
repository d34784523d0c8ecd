#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# A build that succeeds has built the sources that the user sees, wherever they have been and
# whatever the clock has said.
# only: arch=x86_64 profile=default backend=native kernel=test series=usual

. "$(dirname "$0")/../host.sh"
cd "$SCRATCH" || exit

# builds WORD FOLDER ARGUMENT...: puts WORD into the description of FOLDER's test_local, and runs
# make there. The module must have the word.
builds() {
	word=$1 dir=$2
	shift 2
	sed -i "s/^    description: .*/    description: \"$word\",/" "$dir/samples/test_local.rs"
	[ "$word" != clock-ahead ] || touch -d '+1 hour' "$dir/samples/test_local.rs"
	make -s -C "$dir" samples/test_local.ko "$@" && grep -r --include=test_local.ko "$word" "$dir/${place:-build}"
}

checkout first
check "one module builds" builds first-word first KERNEL=test
equal "and no other" test_local.ko "$(find first -name '*.ko' -printf '%f\n' | uniq)"
cp -a first copy
check "a copy of the checkout builds its own files" builds copied-word copy KERNEL=test
check "and leaves the original's module alone" grep first-word first/build/*/modules/test_local.ko
check "a file from the future is built" builds clock-ahead copy KERNEL=test
find copy/build -type f -exec touch -d '+1 hour' {} +
check "objects from the future are built again" builds clock-back copy KERNEL=test

unset KERNEL PROFILE KVER KSRC
echo old >first/samples/test_local.ko
place=samples
check "make with KDIR passes a module's name to Kbuild" builds in-place first KDIR="$KDIR"

cp -r "$ROOT/samples/standalone" module
for goal in hello_katomic.ko hello_katomic.s hello_katomic.rsi compile_commands.json; do
	echo old >module/$goal
	check "the template makes $goal" make -s -j2 -C module KATOMIC="$ROOT" $goal
	check "and does not take an old file for it" grep -vx -m 1 old module/$goal
done
finish

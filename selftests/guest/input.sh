#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# test_local's files and parameters accept numbers as people type them, and refuse everything else.

. "$(dirname "$0")/lib.sh"
need_debugfs
dir=$DEBUGFS/test_local
INVALID='Invalid argument'
RANGE='out of range'

# put FILE FORMAT: writes the output of `printf FORMAT` to FILE, in a single write().
put() {
	# shellcheck disable=SC2059 # The escapes are the point.
	printf -- "$2" >"$SCRATCH/input"
	dd if="$SCRATCH/input" of="$dir/$1" bs=8192 status=none
}

state() { cat $dir/ticks $dir/sum $dir/period_ms | xargs; }

load test_local period_ms=0
for text in '100000' '100000\n' '100000\r\n' ' \t100000 \n\n' '+100000' '0x186a0' '0303240' \
	'100000\000' '100000\n\000%4000s'; do
	echo 0 >$dir/period_ms
	put period_ms "$text"
	equal "period_ms reads '$(printf %s "$text" | tr '\134' /)'" 100000 "$(cat $dir/period_ms)"
done
put period_ms 3600000
put trigger ' 0x3\r\n'
before=$(state)
equal "the largest period, and a trigger with blanks" "3 $((3 * $(online_cpus))) 3600000" "$before"

page=$(printf '%04096d' 0 | tr 0 9)
for file in period_ms trigger reset; do
	for text in '\n' ' ' 'abc' '1x' '1 1' '1\n1' '1.0' '-1' '08' '0x' '\0001'; do
		refused "$file refuses '$(printf %s "$text" | tr '\134' /)'" "$INVALID" put $file "$text"
	done
	refused "$file refuses a page of digits" "$INVALID" put $file "$page"
	refused "$file refuses 2^32 + 1" "$RANGE" put $file 4294967297
	refused "$file refuses 2^64 + 1" "$RANGE" put $file 18446744073709551617
done
for pair in period_ms=3600001 trigger=0 trigger=1000001 reset=0 reset=2; do
	refused "$pair is out of range" "$RANGE" put "${pair%=*}" "${pair#*=}"
done
for file in sum per_cpu ticks; do
	refused "not even root writes $file" 'Permission denied' put $file 1
done
for file in trigger reset; do
	refused "not even root reads $file" 'Permission denied' cat $dir/$file
done
check "but, as in C, root may open them in any way" sh -c ": <>$dir/trigger && : <>$dir/sum"
check "a write may append" sh -c "echo 3600000 >>$dir/period_ms"
# awk uses stdio, which seeks to the end of a file that it opens for appending.
check "so may one through stdio" awk "BEGIN { print 3600000 >>\"$dir/period_ms\" }"

as_user() { su -s /bin/sh nobody -c "$1"; }
if has_runner; then
	# debugfs is closed to other users by default; open it, so that the files' own modes decide.
	mkdir -p /etc
	grep -qs '^nobody:' /etc/passwd || echo 'nobody:x:65534:65534::/:/bin/sh' >>/etc/passwd
	mode=$(stat -c %a $DEBUGFS)
	chmod 755 $DEBUGFS
	equal "a user reads ticks" 3 "$(as_user "read -r n <$dir/ticks; echo \$n")"
	for file in period_ms trigger reset; do
		refused "a user cannot write $file" 'Permission denied' as_user "echo 1 >$dir/$file"
	done
	chmod "$mode" $DEBUGFS
else
	skip "what other users may do" "only make test can open debugfs to them"
fi
equal "none of that changed anything" "$before" "$(state)"
unload

bad_parameter() {
	kernel_log >/dev/null
	! insmod "$(module test_local)" "$1" &&
		kernel_log | grep "test_local: ${1%%=*} must be $2$" &&
		[ ! -e $dir ] && [ ! -e /sys/module/test_local ]
}
for value in =3600001 =-1 =abc = '' =4294967297 =1x; do
	check "insmod refuses period_ms$value, and names its range" bad_parameter "period_ms$value" \
		"a number from 0 to 3600000"
done
for value in 2 maybe; do
	check "insmod refuses verbose=$value, and names its values" bad_parameter "verbose=$value" "Y, N, 1 or 0"
done

load test_local 'period_ms=" 0x10000 "'
equal "a parameter may have blanks and a base" 65536 "$(cat $dir/period_ms)"
equal "sysfs shows the parameters" "65536 N" "$(cat /sys/module/test_local/parameters/* | xargs)"
refused "not even root writes them" 'Permission denied' sh -c 'echo 1 >/sys/module/test_local/parameters/verbose'
unload
for pair in Y:=Y Y:=on Y:=t Y:=enable Y:=0x1 Y:=10 N:=F N:=off N:=disable N:=0 'N:=" no "'; do
	load test_local period_ms=0 "verbose${pair#*:}"
	equal "verbose${pair#*:} is ${pair%:*}" "${pair%:*}" "$(cat /sys/module/test_local/parameters/verbose)"
	unload
done
kernel_log >/dev/null
load test_local verbose
kernel_log >"$SCRATCH/log"
check "verbose alone turns logging on" grep 'test_local: Increment' "$SCRATCH/log"
finish

#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The packages install in a guest with Debian's kernel, and pass their selftests without the checkout.
# only: kernel=debian backend=native
# runs: alone
# timeout: 3600

. "$(dirname "$0")/../host.sh"
packages "$SCRATCH/debs"
equal "the compilers' sandbox shows what is installed in /usr/src" "" \
	"$(for dir in /usr/src/*/; do [ ! -d "$dir" ] || katomic-sandbox test -d "$dir" || echo "$dir"; done)"

cat >"$SCRATCH/job" <<EOF
unset MODULES
cd /
mount -t tmpfs none $ROOT
release=\$(uname -r)
# virtme-ng mounts the kernel's modules read-only. The machine's own packages are left out.
umount -l /usr/lib/modules 2>/dev/null || true
rm -f /usr/lib/modules/\$release 2>/dev/null || true
mount -t tmpfs none /usr/lib/modules
mkdir /usr/lib/modules/\$release
touch /usr/lib/modules/\$release/modules.order /usr/lib/modules/\$release/modules.builtin /usr/lib/modules/\$release/modules.builtin.modinfo
mkdir -p /tmp/dpkg
dpkg --admindir /tmp/dpkg --force-depends -i $SCRATCH/debs/katomic-modules* $SCRATCH/debs/katomic-selftests* >&2
modprobe test_local period_ms=3600000
echo "sum \$(cat /sys/kernel/debug/test_local/sum)"
modprobe -r test_local
/usr/lib/katomic/\$release/run_kselftest.sh || true
dpkg --admindir /tmp/dpkg --force-depends -P \$(dpkg-query --admindir /tmp/dpkg -W -f '\${Package} ') >&2
echo "left \$(grep -c test_local /usr/lib/modules/\$release/modules.dep) \$(ls /usr/lib/katomic 2>/dev/null)"
EOF
in_vm "$(cat "$SCRATCH/job")" >"$SCRATCH/log" 2>"$SCRATCH/errors" || fail "the guest ran" "$(cat "$SCRATCH/errors")"
check "modprobe loads test_local, and it counts" grep -x 'sum 4' "$SCRATCH/log"
grep -E '^(ok|not ok|# not ok|# # Totals)' "$SCRATCH/log" | sed 's/^/# /'
equal "no selftest fails" "" "$(grep -B 4 -E '^(# )?not ok' "$SCRATCH/log")"
equal "only those that need the runner or another kernel skip" \
	"alloc_failure edu isolation lockdown many_cpus no_debugfs patching signatures suspend" \
	"$(sed -n 's/^ok .*: \(.*\)\.sh # SKIP.*/\1/p' "$SCRATCH/log" | xargs)"
equal "all have run" "$(find "$ROOT/selftests/guest" -name '*.sh' | wc -l)" "$(grep -cE '^(not )?ok' "$SCRATCH/log")"
check "removal leaves nothing" grep -x 'left 0 ' "$SCRATCH/log"
finish

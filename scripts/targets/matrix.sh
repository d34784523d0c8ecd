#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# matrix.sh 'MAKE ARGUMENTS'...: runs make with each, and adds up the results.
# A comma stands for a blank inside one argument.

. "$(dirname "$0")/../lib/common.sh"
unset MAKEFLAGS MFLAGS MAKELEVEL MAKEOVERRIDES

log=$(mktemp)
trap 'rm -f "$log"' EXIT
passed=0 failed=0 skipped=0 summary=() failures=()

for step; do
	echo "# make $step"
	read -ra words <<<"$step"
	start=$SECONDS status=0
	make -s -C "$ROOT" "${words[@]//,/ }" 2>&1 | tee "$log" || status=$?
	# A step that prints no totals, such as lint, counts as one test. A step that fails counts
	# at least one failure.
	counts=$(sed -nE 's/^(# )?([0-9]+) passed, ([0-9]+) failed, ([0-9]+) skipped$/\2 \3 \4/p' "$log" | tail -n 1)
	read -r p f s <<<"${counts:-$((status == 0)) 0 0}"
	((status == 0 || f > 0)) || f=1
	# The end of a long log is often all that is read, so it repeats what failed.
	((f == 0)) || failures+=("# make $step failed:"
		"$({ grep -aE -B 12 '^ *not ok|FAIL' "$log" || cat "$log"; } | tail -n 60 | sed 's/^/#   /')")
	passed=$((passed + p)) failed=$((failed + f)) skipped=$((skipped + s))
	summary+=("$(printf '# %-36s %5d s: passed %d, failed %d, skipped %d' "$(sed -E 's/ TESTS=\S{16,}//' <<<"$step")" $((SECONDS - start)) "$p" "$f" "$s")")
done

printf '%s\n' "${failures[@]}" "${summary[@]}"
echo "$passed passed, $failed failed, $skipped skipped"
((failed == 0))

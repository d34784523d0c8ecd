# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Helpers that every script shares: messages, paths, and the locking and filling of cache entries.

set -euo pipefail
shopt -s inherit_errexit

unset ADVICE CDPATH GREP_OPTIONS POSIXLY_CORRECT
set +o noclobber +o noglob +o posix

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd -P)
CACHE=${XDG_CACHE_HOME:-~/.cache}/katomic
CACHE=$(realpath -m "${KATOMIC_CACHE:-$CACHE}")
export ROOT CACHE

# What the first `make run` puts in the cache, with room to spare.
export FIRST_RUN_MIB=3500

say() { printf 'katomic: %s\n' "$*" >&2; }

die() {
	say "$*"
	exit 1
}

have() { command -v "$1" >/dev/null; }

# Prints a short digest of standard input.
digest() { sha256sum | cut -c1-12; }

# Prints its argument without the blanks or line ending around it.
trim() {
	local text=${1#"${1%%[![:space:]]*}"}
	printf '%s' "${text%"${text##*[![:space:]]}"}"
}

# locked DIR COMMAND...: runs COMMAND while no other process works on DIR.
locked() {
	local dir=$1
	shift
	mkdir -p "$(dirname "$dir")"
	(
		flock -n 9 || {
			say "waiting for another process that works on $dir"
			flock 9
		}
		"$@" 9>&-
	) 9>"$dir.lock"
}

# cached DIR COMMAND...: runs `COMMAND... DIR` unless an earlier run finished.
# The stamp is written last, so an interrupted entry is resumed and never used.
cached() {
	[[ -e $1/.complete ]] || locked "$1" fill_entry "$@"
}

fill_entry() {
	local dir=$1
	shift
	[[ ! -e $dir/.complete ]] || return 0
	mkdir -p "$dir"
	"$@" "$dir" >&2
	sync -f "$dir"
	touch "$dir/.complete"
}

# need_disk MIB PURPOSE: fails unless the cache's file system has that much room.
need_disk() {
	local free dir=$CACHE
	until [[ -e $dir ]]; do dir=$(dirname "$dir"); done
	free=$(df -Pm "$dir" | awk 'NR == 2 { print $4 }')
	((free >= $1)) || die "too little disk for $2: $CACHE has $free MiB free and needs $1." \
		"Free some, or set KATOMIC_CACHE to a larger disk."
}

# logged LOG COMMAND...: runs a long command with a progress line every 15 seconds.
# If it fails, $ADVICE ends the message.
logged() {
	local log=$1
	shift
	if ! "$@" 2>&1 | tee "$log" | progress; then
		tail -n 30 "$log" >&2
		die "that step failed; its whole output is in $log${ADVICE:+$'\n'katomic: $ADVICE}"
	fi
}

progress() {
	local line steps=0 start=$SECONDS last=$SECONDS
	while IFS= read -r line; do
		steps=$((steps + 1))
		if ((SECONDS - last >= 15)); then
			last=$SECONDS
			say "  $((last - start)) s, step $steps: ${line:0:70}"
		fi
	done
}

# check_path WHAT PATH: fails if make or the shell would split or expand PATH.
check_path() {
	[[ $2 != *[[:space:]:\#\$%,\;=\'\"\\\(\)\&\|\<\>\*\?\`]* ]] ||
		die "Kbuild cannot take the path of $1, '$2', which has a space or a special character." \
			"Move it to a plainer path."
}

# find_outputs ACTION...: applies a find(1) action to what an ordinary Kbuild run leaves here.
find_outputs() {
	find "$ROOT" \( -name .git -o -path "$ROOT/build" \) -prune -o \( -name .katomic -prune -o \
		-name '.*.cmd' -o -name '.*.d' -o -name '*.o' -o -name '*.ko' -o -name '*.mod' -o \
		-name '*.mod.c' -o -name '*.bc' -o -name Module.symvers -o -name modules.order \) "$@"
}

# Prints the project's own files, relative to $ROOT. It works in an unpacked tarball too.
source_files() {
	local file
	if [[ -e $ROOT/.git ]]; then
		git -C "$ROOT" ls-files --cached --others --exclude-standard
	else
		find "$ROOT" -path "$ROOT/build" -prune -o -name .katomic -prune -o -type f \
			! -name 'katomic-*.tar.gz' ! -name 'katomic-*.deb' ! -name rust-project.json -printf '%P\n' |
			grep -vxFf <(find_outputs -printf '%P\n')
	fi | LC_ALL=C sort | while IFS= read -r file; do
		[[ ! -f $ROOT/$file ]] || echo "$file"
	done
}

# Prints when the source last changed, in seconds.
source_date() { git -C "$ROOT" log -1 --format=%ct 2>/dev/null || stat -c %Y "$ROOT/VERSION"; }

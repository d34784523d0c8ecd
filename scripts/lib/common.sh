# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Helpers that every script shares: messages, paths, and the locking and filling of cache entries.

set -euo pipefail
shopt -s inherit_errexit

unset ADVICE CDPATH GREP_OPTIONS GZIP POSIXLY_CORRECT TAR_OPTIONS XZ_DEFAULTS XZ_OPT
unset GIT_DIR GIT_INDEX_FILE GIT_WORK_TREE GNUMAKEFLAGS MAKEFILES
set +o noclobber +o noglob +o posix

# Prints a path that a user has typed as an absolute one. Not every shell expands the ~ of NAME=~/x.
absolute() { realpath -m -- "${1/#\~\//${HOME:-}/}"; }

ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd -P)
CACHE=${XDG_CACHE_HOME:-~/.cache}/katomic
CACHE=$(absolute "${KATOMIC_CACHE:-$CACHE}")
# A relative path would name another folder for a program that runs somewhere else.
[[ ! ${KATOMIC_CACHE:-} ]] || export KATOMIC_CACHE=$CACHE
export ROOT CACHE

# What the first `make run` puts in the cache, with room to spare.
export FIRST_RUN_MIB=4000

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

# Prints the folder for what is built from this checkout. That is build/, unless the user may not
# write there.
output_folder() {
	local dir=$ROOT/build
	if [[ -e $dir && ! $(find "$dir/" -maxdepth 1 ! -writable) ]] || [[ ! -e $dir && -w $ROOT ]]; then
		echo "$dir"
	else
		echo "$CACHE/build/$(digest <<<"$ROOT")"
	fi
}

# write_whole FILE COMMAND...: replaces FILE with the output of COMMAND, but only if that succeeds.
write_whole() (
	file=$1 part=$1.$$.part
	shift
	[[ -w $(dirname "$file") ]] || die "cannot write $(absolute "$file"), because its folder is read-only."
	trap 'rm -f "$part"' EXIT
	"$@" >"$part"
	mv -f "$part" "$file"
)

# locked DIR COMMAND...: runs COMMAND while no other process works on DIR.
locked() {
	local dir=$1
	shift
	{ mkdir -p "$(dirname "$dir")" && touch "$dir.lock"; } 2>/dev/null ||
		die "cannot write to $(dirname "$dir"). Set KATOMIC_CACHE to a folder of your own."
	(
		flock -n 9 || {
			say "waiting for another process that works on $dir"
			flock 9
		}
		"$@" 9>&-
	) 9>"$dir.lock"
}

# is_complete DIR: whether that cache entry is ready. An entry has its own path in its scripts and
# Makefiles, so one that was copied or moved is not. The stamp has that path, or is empty.
is_complete() { [[ -e $1/.complete && (! -s $1/.complete || $(<"$1/.complete") == "$1") ]]; }

# cached DIR COMMAND...: runs `COMMAND... DIR` unless an earlier run finished.
# The stamp is written last, so an interrupted entry is resumed and never used.
cached() {
	is_complete "$1" || locked "$1" fill_entry "$@"
}

fill_entry() {
	local dir=$1
	shift
	! is_complete "$dir" || return 0
	[[ ! -e $dir/.complete ]] || say "$dir was made in another place, so it is made again"
	rm -f "$dir/.complete"
	mkdir -p "$dir"
	"$@" "$dir" >&2
	sync -f "$dir"
	write_whole "$dir/.complete" echo "$dir"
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

# find_outputs ACTION...: applies a find(1) action to what an ordinary Kbuild run leaves here. Any
# other folder in the checkout is the user's, and may hold a module or a kernel of theirs.
find_outputs() {
	local names=(-name '.*.cmd' -o -name '.*.d' -o -name '*.o' -o -name '*.ko' -o -name '*.mod' -o
		-name '*.mod.c' -o -name '*.bc' -o -name Module.symvers -o -name modules.order)
	find "$ROOT"/{,bench,samples{,/standalone},selftests/{modules{,/pair},twins}} -maxdepth 1 \
		\( -name .katomic -o "${names[@]}" \) "$@"
}

# Runs git on the checkout, whoever owns it. Its scripts are running already, so it is trusted.
own_git() { [[ -e $ROOT/.git ]] && git -c safe.directory="$ROOT" -C "$ROOT" "$@"; }

# Prints the project's own files, relative to $ROOT. It works in an unpacked tarball too.
source_files() {
	local file
	if [[ -e $ROOT/.git ]]; then
		own_git ls-files --cached --others --exclude-standard || die "git cannot list the files of $ROOT."
	else
		find "$ROOT" \( -path "$ROOT/build" -o -path "$CACHE" -o -name .katomic \) -prune -o -type f \
			! -name 'katomic-*.tar.gz*' ! -name 'katomic-*.deb' ! -name rust-project.json -printf '%P\n' |
			grep -vxFf <(find_outputs -print | xargs -rd '\n' realpath --relative-to="$ROOT")
	fi | LC_ALL=C sort | while IFS= read -r file; do
		[[ ! -f $ROOT/$file || $ROOT/$file == "$CACHE"/* ]] || echo "$file"
	done
}

# Prints when the source last changed, in seconds.
source_date() { own_git log -1 --format=%ct 2>/dev/null || stat -c %Y "$ROOT/VERSION"; }

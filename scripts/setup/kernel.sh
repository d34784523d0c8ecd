# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Configures, builds and caches the test kernel for $TARGET_ARCH, $PROFILE and $KVER.

# Prints the fragments of the chosen kernel. Where two set an option, the later wins.
fragments() {
	local names name edit=
	case $PROFILE in
	default) names="smp default $TARGET_ARCH" ;;
	debug) names="smp $TARGET_ARCH debug" ;;
	rt) names="smp $TARGET_ARCH debug rt" ;;
	up) names="$TARGET_ARCH up" edit=/NR_CPUS/d ;; # That option needs SMP.
	hardened) names="smp $TARGET_ARCH hardened-$TARGET_ARCH" ;;
	esac
	for name in base expert $names; do
		sed "$edit" "$ROOT/kconfig/$name.config"
	done
	own_fragment
}

# Prints $KCONFIG in the form that Kconfig writes.
own_fragment() {
	[[ ! ${KCONFIG:-} ]] || sed -E '1s/^\xef\xbb\xbf//; s/^\s+|\s+$//g; s/^(CONFIG_\w+)\s*=\s*/\1=/
		s/^(CONFIG_\w+=\w+)\s+#.*/\1/; s/^(CONFIG_\w+)=n$/# \1 is not set/' "$KCONFIG" | awk 1
}

check_fragment() {
	local line
	line=$(own_fragment | grep -anvE '^(#|$|CONFIG_\w+=.)' | sed -n 1p) || true
	[[ ! $line ]] || die "line ${line%%:*} of KCONFIG=$KCONFIG is not an option such as CONFIG_SMP=y."
}

# Filters fragments down to one line for each option.
options() {
	awk 'match($0, /^(# )?CONFIG_[A-Za-z0-9_]+/) {
		name = substr($0, 1, RLENGTH); sub(/^# /, "", name); line[name] = $0
	} END { for (name in line) print line[name] }' | LC_ALL=C sort
}

# The cache's key does not cover the user's environment, so Kbuild's variables there must not reach
# the kernel. The one file with debug information tells gdb where a module has been loaded.
kernel_make() (
	unset "${!KBUILD_@}" "${!KCONFIG_@}" K{A,C,CPP,RUST}FLAGS CROSS_COMPILE LLVM_IAS LOCALVERSION
	[[ ! $ARCH_WARN_HEADER ]] ||
		set -- CFLAGS_kernel/generated_arch_{warn,reachable}_asm.o="-include $ROOT/$ARCH_WARN_HEADER" "$@"
	PYTHONDONTWRITEBYTECODE=1 make -C "$KSRC" O="$KDIR" -j"$JOBS" CFLAGS_module.o=-g "$@"
)

configure_kernel() {
	local dropped
	fragments | options >"$KDIR/wanted.config"
	# Under allnoconfig, EXPERT would turn off much that a guest needs, so it comes afterwards.
	grep -vE '^CONFIG_(EXPERT|PREEMPT_RT)=' "$KDIR/wanted.config" >"$KDIR/early.config"
	kernel_make -s rustavailable >/dev/null || die "this kernel does not accept the Rust toolchain.${ADVICE:+ $ADVICE}"
	kernel_make -s KCONFIG_ALLCONFIG="$KDIR/early.config" allnoconfig
	# If two options of one Kconfig choice are set, the later one wins, so the user's come last.
	own_fragment | options >"$KDIR/own.config"
	cat "$KDIR/.config" "$KDIR/wanted.config" | options | grep -vxFf "$KDIR/own.config" |
		cat - "$KDIR/own.config" >"$KDIR/late.config"
	mv "$KDIR/late.config" "$KDIR/.config"
	kernel_make -s olddefconfig
	# Kconfig silently drops an option whose dependencies are missing, so check the result. A
	# user's fragment may override any of our options but RUST and MODULES.
	[[ ! ${KCONFIG:-} ]] || printf 'CONFIG_%s=y\n' RUST MODULES | cat - "$KDIR/own.config" >"$KDIR/wanted.config"
	dropped=$(awk -F'[ =]' 'NR == FNR { has[$0]; next }
		/^#/ ? ($2 "=y") in has || ($2 "=m") in has : !($0 in has)' "$KDIR/.config" "$KDIR/wanted.config")
	[[ ! $dropped ]] || die "this kernel source does not accept: ${dropped//$'\n'/ }"
}

# A compiler that is killed can leave a truncated file that make considers up to date. So this
# deletes whatever an interrupted build wrote in its last ten seconds.
discard_interrupted_output() {
	local newest
	[[ -e $KDIR/build.log ]] || return 0
	say "resuming an interrupted build"
	newest=$(find "$KDIR" -type f -printf '%T@\n' | sort -n | tail -n 1)
	find "$KDIR" -type f -newermt "@$((${newest%.*} - 10))" -delete
}

build_kernel() {
	local compiler=() duration="7 minutes or more"
	if [[ $KSRC == "$CACHE"/source/* ]]; then
		compiler=(CC="bash $ROOT/scripts/setup/precompiled-cc.sh clang") duration="3 to 10 minutes"
	fi
	need_disk 1200 "a kernel build"
	say "building Linux for $TARGET_ARCH ($PROFILE profile) in $KDIR; on 2 cores this takes $duration"
	discard_interrupted_output
	configure_kernel
	local -x PRECOMPILED=$KDIR/precompiled
	rm -rf "$PRECOMPILED"
	mkdir "$PRECOMPILED"
	logged "$KDIR/build.log" kernel_make "${compiler[@]}" "${KERNEL_IMAGE##*/}" modules
	rm -r "$PRECOMPILED"
}

# use_source SERIES [PACKAGE_VERSION]: sets KSRC to Debian's source of that series.
use_source() {
	local dir=$CACHE/source/linux-$1
	if [[ ${2:-} && $(cat "$dir/version" 2>/dev/null) != "$2" ]]; then
		dir=$CACHE/source/linux-${2//[~+]/-}
	fi
	cached "$dir" unpack_linux "linux-source-$1${2:+=$2}"
	KSRC=$dir/linux
}

# Prints what to try if the kernel does not build.
build_advice() {
	local note
	note=$(untested_note "$KVER")
	echo "Linux $KVER was being built with $(rustc --version | cut -d' ' -f1,2). If the errors are in its Rust," \
		"give RUSTC=<a compiler from the time of that kernel, with its rust-src>.${note:+ $note}"
}

# Sets KSRC, KDIR and KERNEL_IMAGE, and builds what is not in the cache.
use_test_kernel() {
	local key source_id own_source=
	if [[ ${KSRC:-} && $KSRC != "$CACHE"/source/* ]]; then
		[[ -f $KSRC/Kbuild && -d $KSRC/rust ]] || die "KSRC=$KSRC is not a Linux source tree."
		check_path KSRC "$KSRC"
		read_own_series
		own_source=1
	else
		need_debian_host
	fi
	[[ -d $CACHE/kernel ]] || need_disk "$FIRST_RUN_MIB" "a kernel build"
	[[ $own_source ]] || choose_series
	use_toolchain
	[[ $own_source ]] || use_source "$KVER"
	local ADVICE
	ADVICE=$(build_advice)
	source_id=$(echo "$KSRC" && grep -E '^(VERSION|PATCHLEVEL|SUBLEVEL|EXTRAVERSION) =' "$KSRC/Makefile")
	key=$({ echo "$source_id" && fragments | options && toolchain_id; } | digest)
	KDIR=$CACHE/kernel/$TARGET_ARCH-$PROFILE-$key
	KERNEL_IMAGE=$KDIR/$ARCH_IMAGE
	# The user's own tree can change under the same name, so Kbuild decides what is stale.
	if [[ $own_source ]] && is_complete "$KDIR"; then
		locked "$KDIR" logged "$KDIR/build.log" kernel_make "${KERNEL_IMAGE##*/}" modules
	fi
	cached "$KDIR" build_kernel
}

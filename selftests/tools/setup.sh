#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The cache survives an interruption, and other systems are told what they lack.
# only: arch=x86_64 profile=default backend=native kernel=test series=usual

. "$(dirname "$0")/../host.sh"
export KATOMIC_CACHE="$SCRATCH/cache"
entry=$KATOMIC_CACHE/entry

# shellcheck disable=SC2016 # The inner shell expands them.
{
	refused "a step that fails fails" oops with_scripts 'f() { echo oops; false; touch $1/b; }; cached $CACHE/entry f'
	with_scripts 'f() { touch $1/half; kill -KILL $BASHPID; }; cached $CACHE/entry f' 2>/dev/null
	equal "neither that nor a killed one looks whole" half "$(ls -A "$entry")"
	for _ in 1 2 3; do
		with_scripts 'f() { sleep 1; echo run >>$1/runs; }; cached $CACHE/entry f' 2>/dev/null &
	done
	wait
	equal "three at once resume it once" "run" "$(cat "$entry/runs")"
	check "and keep what was done" [ -e "$entry/half" ]

	key() { with_scripts "read_variables; $1; fragments | options | digest"; }
	check "the key follows the configuration" [ "$(key true)" != "$(key PROFILE=debug)" ]
}

exports=$(PATH=$ROOT/scripts/sandbox:$CACHE/debian/compilers-0123/bin:$PATH KATOMIC_CACHE=$CACHE "$ROOT/scripts/targets/env.sh")
equal "make env for the test kernel undoes that for Debian's" "$(command -v make)" \
	"$(eval "$exports" && command -v make)"

printf 'ID=fedora\nVERSION_ID=44\n' >"$SCRATCH/os-release"
refused "another distribution gets a list" 'Install these: no-such-tool other-tool$' \
	env KATOMIC_OS_RELEASE="$SCRATCH/os-release" bash -c \
	". '$ROOT/scripts/setup/target.sh'; need_packages a:no-such-tool dash:sh b:other-tool"

# A private apt state in which one wanted package conflicts with what is installed.
mkdir -p "$SCRATCH"/apt/repo "$SCRATCH"/apt/lists/partial "$SCRATCH"/apt/parts "$SCRATCH"/bin
cat >"$SCRATCH/apt/repo/Packages" <<EOF
Package: katomic-wanted
Version: 1
Architecture: all
Conflicts: users-own
Filename: none.deb
Size: 1
EOF
printf 'Package: users-own\nStatus: install ok installed\nVersion: 1\nArchitecture: all\n' >"$SCRATCH/apt/status"
echo "deb [trusted=yes] file:$SCRATCH/apt/repo ./" >"$SCRATCH/apt/sources.list"
cat >"$SCRATCH/apt/config" <<EOF
Dir::Etc::SourceList "$SCRATCH/apt/sources.list"; Dir::Etc::SourceParts "$SCRATCH/apt/parts";
Dir::State::Lists "$SCRATCH/apt/lists"; Dir::State::status "$SCRATCH/apt/status";
Dir::Cache "$SCRATCH/apt"; Dir::Bin::dpkg "/bin/false";
EOF
# shellcheck disable=SC2016 # The script expands it.
printf '#!/bin/sh\nexec "$@"\n' >"$SCRATCH/bin/sudo"
chmod +x "$SCRATCH/bin/sudo"
refused "set-up stops before it would remove a package" 'would remove or downgrade users-own, so no package' \
	env APT_CONFIG="$SCRATCH/apt/config" PATH="$SCRATCH/bin:$PATH" bash -c \
	". '$ROOT/scripts/setup/target.sh'; install_packages katomic-wanted"
equal "it installs none that conflicts with Rust's, QEMU's or BusyBox's" "" \
	"$(with_scripts host_packages | tr ' ' '\n' | grep -E '^(rust|cargo|qemu|busybox)')"

# configure FRAGMENT: configures a kernel with a user's fragment, and builds nothing.
configure() {
	printf '%b' "$1" >"$SCRATCH/fragment"
	mkdir -p "$SCRATCH/kernel"
	KATOMIC_KCONFIG=$SCRATCH/fragment with_scripts "read_variables; KDIR=$SCRATCH/kernel; configure_kernel"
}
check "KCONFIG takes a fragment as people type it" \
	configure '\0357\0273\0277# Mine\r\n CONFIG_NO_HZ_FULL = y\r\n\r\nCONFIG_KUNIT=n\r\nCONFIG_HZ_1000=y # fast'
equal "its options displace ours" "CONFIG_HZ_1000=y CONFIG_NO_HZ_FULL=y" \
	"$(grep -E '^CONFIG_(NO_HZ_(FULL|IDLE)|KUNIT|HZ_[0-9]+)=' "$SCRATCH/kernel/.config" | sort | xargs)"
refused "an option that does not take is named" 'does not accept: CONFIG_NO_SUCH=y' configure 'CONFIG_NO_SUCH=y\n'
refused "so is a line that is no option" 'line 2 of KCONFIG' configure 'CONFIG_SMP=y\nsmp on\n'

refused "a KSRC that is no kernel is refused" 'not a Linux source tree' \
	env KATOMIC_CACHE="$CACHE" make -s -C "$ROOT" KSRC="$SCRATCH"
finish

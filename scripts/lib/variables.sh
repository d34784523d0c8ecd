# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash
#
# Decides which variables are meant for katomic. KATOMIC_NAME always is, and the Makefile turns a
# NAME on its command line into KATOMIC_NAME. A plain NAME in the environment may be meant for
# another program, so it counts only if katomic accepts its value.

# is_ours NAME VALUE
is_ours() {
	case $1 in
	ARCH) ROOT=$(dirname "${BASH_SOURCE[0]}")/../.. sh -c '. "$ROOT/scripts/lib/architecture.sh"; describe_named "$1"' sh "$2" ;;
	BACKEND) [[ $2 =~ ^(native|generic)$ ]] ;;
	KERNEL) [[ $2 =~ ^(test|debian)$ ]] ;;
	PROFILE) [[ $2 =~ ^(default|debug|rt|up|hardened)$ ]] ;;
	KVER) [[ $2 =~ ^(6\.1[89]|([7-9]|[1-9][0-9])\.[0-9]{1,3})$ ]] ;;
	KSRC) [[ -f $2/Kbuild && -d $2/rust && ! -e $2/.config ]] ;;
	KCONFIG) [[ -f $2 ]] ;;
	RELEASE) [[ $2 =~ ^(rt|cloud|.*amd64)$ ]] ;;
	GDB | KVM | SOAK) [[ $2 =~ ^[01]$ ]] ;;
	CPUS) [[ $2 =~ ^[1-9][0-9]?$ ]] && (($2 <= 64)) ;;
	JOBS | TIMEOUT) [[ $2 =~ ^[1-9][0-9]{0,4}$ ]] && (($2 <= 86400)) ;;
	esac
}

# Exports each variable that is meant for katomic under its short name, and unsets the rest of them.
claim_variables() {
	local name long value
	for name in ARCH BACKEND CMD CPUS GDB JOBS KCONFIG KERNEL KOPTS KSRC KVER KVM OP PROFILE QOPTS \
		RELEASE SOAK TESTS TIMEOUT; do
		long=KATOMIC_$name
		value=$(trim "${!long-${!name:-}}")
		[[ ! $value || ! $name =~ ^(KCONFIG|KSRC)$ ]] || value=$(absolute "$value")
		if [[ $value && ! -v $long ]] && ! is_ours "$name" "$value"; then
			say "ignoring $name=${value:0:40} in the environment, which is not one of katomic's values."
			value=
		fi
		unset "$name" "$long"
		[[ ! $value ]] || export "$name=$value"
	done
}

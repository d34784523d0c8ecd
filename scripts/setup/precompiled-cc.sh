#!/usr/bin/env bash
# SPDX-License-Identifier: GPL-2.0
#
# precompiled-cc.sh CLANG ARGUMENT...: compiles a file of the test kernel with the common headers
# precompiled in the folder $PRECOMPILED, because parsing them is most of a small kernel's build. An
# unusual file, or one that fails to compile that way, is compiled with the plain command. This is
# never used for modules, or for a source tree that can change.

headers=(linux/{mm,fs,sched,slab,module,device,interrupt,seq_file,cpu,security,syscalls}.h)
[[ $* != *' -o net/'* ]] || headers+=(net/sock.h)

# Whether the file's first directive is an #include, apart from a definition of pr_fmt or dev_fmt.
starts_plainly() {
	[[ $(grep -E '^\s*#' "$1" | grep -m 1 -vE '^#define\s+(pr|dev)_fmt') == '#include'* ]]
}

ordinary=' -c -o (arch/[^/]+/(kernel|mm|events)|drivers|fs|kernel|lib|mm|net)/[^ ]+\.o [^ ]+\.c$'
if [[ ! $* =~ $ordinary || $* =~ vdso|kernel/pi/|/module\.o ]] || ! starts_plainly "${*: -1}"; then
	exec "$@"
fi

# Collect the flags that can change the meaning of the headers. An -I that comes after -D__KERNEL__
# belongs to this one file.
shared=()
for argument in "${@:1:$#-4}"; do
	case $argument in
	-W* | -DKBUILD_* | -D__KBUILD_*) ;;
	-I?*) [[ ${shared[*]} == *-D__KERNEL__* ]] || shared+=("$argument") ;;
	*) shared+=("$argument") ;;
	esac
done

name=$PRECOMPILED/$(cksum <<<"${shared[*]} ${headers[*]}" | tr ' ' -)
[[ -e $name.pch ]] || (
	flock 9
	[[ ! -e $name.h ]] || exit
	printf '#include <%s>\n' "${headers[@]}" >"$name.h"
	"${shared[@]}" -w -x c-header "$name.h" -o "$name.pch" 2>/dev/null
) 9>"$name.lock"

"$1" -include-pch "$name.pch" "${@:2}" -w 2>/dev/null || exec "$@"

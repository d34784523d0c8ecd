#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# The user's settings for reaching a mirror get to the tools, and their other settings do not.
# only: arch=x86_64 profile=default backend=native kernel=test series=usual
# shellcheck disable=SC2016 # The inner shell expands what is in single quotes.

. "$(dirname "$0")/../host.sh"
cd "$SCRATCH" || exit
export KATOMIC_CACHE="$SCRATCH/cache"

# A package with one program, which only a setting of the user's leads to.
mkdir -p index wheel/katomic_probe-1.dist-info
(
	cd wheel || exit
	echo 'def main(): print("installed")' >probe.py
	printf 'Metadata-Version: 2.1\nName: katomic_probe\nVersion: 1\n' >katomic_probe-1.dist-info/METADATA
	printf 'Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n' >katomic_probe-1.dist-info/WHEEL
	printf '[console_scripts]\nprobe = probe:main\n' >katomic_probe-1.dist-info/entry_points.txt
	: >katomic_probe-1.dist-info/RECORD
	python3 -m zipfile -c ../index/katomic_probe-1-py3-none-any.whl ./*
)
printf '[global]\nuser = true\nquiet = 1\n[install]\nfind-links =\n\t%s\n\t%s\ntarget = %s\n' \
	"$SCRATCH/wheel" "$SCRATCH/index" "$SCRATCH/target" >pip.conf
equal "pip gets the user's index, and installs into our folder" installed \
	"$(unset PIP_FIND_LINKS PIP_EXTRA_INDEX_URL && export PIP_NO_INDEX=1 PIP_INDEX_URL=file:///none &&
		PIP_CONFIG_FILE=$SCRATCH/pip.conf PIP_USER=yes PIP_DRY_RUN=yes PYTHONHOME=/none \
		with_scripts 'use_python_tools katomic_probe; probe' 2>&1 | tail -n +2)"
check "and not into the user's" [ ! -e target ]

tool sudo 'echo "$*"; exit 1'
as_user() {
	[ "$(id -u)" != 0 ] || set -- setpriv --reuid=65534 --regid=65534 --clear-groups "$@"
	"$@"
}
checkout katomic
chmod -R a+rX "$SCRATCH"
refused "sudo is told to keep the proxy" '^--preserve-env=https_proxy apt-get' \
	as_user env -i PATH="$SCRATCH/bin:/usr/bin:/bin" HOME=/ https_proxy=http://proxy.invalid \
	bash -c '. katomic/scripts/setup/target.sh; install_packages flex'

tool make 'echo "flags:$KCFLAGS$KRUSTFLAGS$KBUILD_BUILD_VERSION$LOCALVERSION"'
equal "Kbuild's variables do not reach a kernel that is cached" flags: \
	"$(PATH=$SCRATCH/bin:$PATH KCFLAGS=-O0 KRUSTFLAGS=-O KBUILD_BUILD_VERSION=1 LOCALVERSION=-x with_scripts kernel_make)"
check "tar's do not reach make dist" env TAR_OPTIONS=--exclude=lib.rs make -s -C katomic dist
check "which packs every file" env tar -tf katomic/katomic-*.tar.gz --wildcards '*/src/lib.rs'
finish

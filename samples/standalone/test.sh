#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# `make test` runs this script as root in the VM, in this folder. The test passes if the script
# exits with 0 and the kernel reports no fault.

set -e
insmod hello_katomic.ko
greetings=$(cat /sys/kernel/debug/hello_katomic/greetings)
rmmod hello_katomic

echo "$greetings greetings from $(nproc) CPUs"
[ "$greetings" = "$(nproc)" ]

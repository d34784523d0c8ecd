#!/bin/sh
# SPDX-License-Identifier: GPL-2.0
#
# Hotplug hooks run in the order of their registration when a CPU comes online, and in the opposite
# order when it goes offline.

. "$(dirname "$0")/lib.sh"
need_debugfs
need_hotplug
dir=$DEBUGFS/katomic_hooks
cpu=$(spare_cpus | tail -n 1)

calls() { sed "s/@$cpu\$//" $dir/log | xargs; }

load katomic_test suite=hook_order
equal "a registration runs its hook on each CPU" $((3 * $(online_cpus))) "$(sort -u $dir/log | grep -c ^up)"
set_online "$cpu" 0
equal "a CPU goes" "down3 down2 down1 dead3 dead2 dead1" "$(calls)"
echo 3 >$dir/refuse
refused "the last hook refuses it" 'I/O error|Input/output' set_online "$cpu" 1
equal "and the others are undone" "up1 up2 up3 down2 down1 dead3 dead2 dead1" "$(calls)"
echo 0 >$dir/refuse
set_online "$cpu" 1
equal "it returns" "up1 up2 up3" "$(calls)"
finish

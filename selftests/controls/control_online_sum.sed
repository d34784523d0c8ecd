# SPDX-License-Identifier: GPL-2.0
# Fault: the sum leaves out offline CPUs, as the C sample in local_ops.rst does.
s/COUNTERS.sum()/smp::online_cpus().filter_map(|cpu| COUNTERS.read(cpu)).sum::<isize>()/

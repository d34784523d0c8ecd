# SPDX-License-Identifier: GPL-2.0
# Fault: the sum leaves out offline CPUs, as the C sample in local_ops.rst does.
s/this.counts.hits().sum()/smp::online_cpus().map(|cpu| this.counts.hits().read(cpu)).sum::<isize>()/

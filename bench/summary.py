# SPDX-License-Identifier: GPL-2.0
"""Copies the benchmark's lines, and adds the figures that are derived from them."""

import statistics
import sys

from results import parse

# A case counts as level with C if it is faster or slower by no more than this factor.
LEVEL = 1.10


def main() -> None:
    lines = []
    for line in sys.stdin:
        print(line, end="", flush=True)
        lines.append(line)
    cases = parse(lines)
    noise = max(abs(c.ratio - 1) for name, c in cases.items() if name.startswith("noise/"))
    print(f"# noise floor: {noise:.1%}")
    workloads = {n: c.ratio for n, c in cases.items() if n.startswith("workload/")}
    others = ("workload/", "noise/", "trylock/", "io/")
    singles = {n: c.ratio for n, c in cases.items() if not n.startswith(others)}
    for title, ratios in (("workloads", workloads), ("operations", singles)):
        mean = statistics.geometric_mean(ratios.values())
        median = statistics.median(ratios.values())
        print(f"# {title}: katomic/C has the geometric mean {mean:.3f} and the median {median:.3f}")
        ahead = [name for name, ratio in ratios.items() if ratio < 1 / LEVEL]
        behind = [name for name, ratio in ratios.items() if ratio > LEVEL]
        print(f"# {title} ahead of C by more than {LEVEL - 1:.0%}: {' '.join(ahead) or 'none'}")
        print(f"# {title} behind C by more than {LEVEL - 1:.0%}: {' '.join(behind) or 'none'}")
    for name in ("atomic_read", "local_inc", "this_cpu_inc"):
        speedup = (cases[name].kernel_crate or 0) / cases[name].ours
        print(f"# {name}: {speedup:.1f} times as fast as the kernel crate")
    for name, case in cases.items():
        alone, _, cores = name.partition("/cores=")
        if cores:
            scaling = cases[alone].ours / case.ours
            print(f"# {alone} on {cores} cores: {scaling:.2f} times one core's rate")


if __name__ == "__main__":
    main()

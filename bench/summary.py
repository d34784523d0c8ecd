# SPDX-License-Identifier: GPL-2.0
"""Copies the benchmark's lines, and adds the figures that are derived from them."""

import statistics
import sys

from results import parse


def main() -> None:
    lines = []
    for line in sys.stdin:
        print(line, end="", flush=True)
        lines.append(line)
    cases = parse(lines)
    noise = max(abs(c.ratio - 1) for name, c in cases.items() if name.startswith("noise/"))
    ratios = {name: c.ratio for name, c in cases.items() if not name.startswith("noise/")}
    behind = [name for name, ratio in ratios.items() if ratio > max(1.05, 1 + noise)]
    print(f"# noise floor: {noise:.1%}")
    print(f"# geometric mean of katomic/C: {statistics.geometric_mean(ratios.values()):.3f}")
    print(f"# more than 5% behind C: {' '.join(behind) or 'none'}")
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

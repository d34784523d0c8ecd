# SPDX-License-Identifier: GPL-2.0
"""Draws the output of `make bench`, on standard input, as an SVG bar chart."""

import sys

from results import parse

SERIES = (("C", "#8a8f98"), ("katomic", "#1f6feb"), ("kernel crate", "#d9822b"))
LEFT, WIDTH, TOP, BAR, GAP = 210, 520, 64, 7, 8
# Leave out the noise rows, and the rows whose times are on another scale: those with a count in
# their name, the tags that another core frees, and the walks of a whole bitmap.
LEFT_OUT = ("=", "other_core", "for_each_set_bit", "noise")


def main() -> None:
    cases = {n: c for n, c in parse(sys.stdin).items() if not any(part in n for part in LEFT_OUT)}
    times = {name: (case.c, case.ours, case.kernel_crate) for name, case in cases.items()}
    longest = int(max(time or 0 for row in times.values() for time in row)) + 1
    step = len(SERIES) * BAR + GAP
    bottom = TOP + step * len(times)

    print("<!-- SPDX-License-Identifier: GPL-2.0 -->")
    print(
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{LEFT + WIDTH + 50}"'
        f' height="{bottom + 12}" font-family="sans-serif" font-size="12">'
        '<rect width="100%" height="100%" fill="white"/>'
        '<text x="10" y="22" font-size="14">Nanoseconds an operation (shorter is faster)</text>'
    )
    for index, (label, colour) in enumerate(SERIES):
        x = LEFT + 230 + 90 * index
        print(f'<rect x="{x}" y="12" width="11" height="11" fill="{colour}"/>')
        print(f'<text x="{x + 16}" y="22">{label}</text>')
    for tick in range(0, longest + 1, max(1, longest // 10)):
        x = LEFT + WIDTH * tick // longest
        print(f'<path d="M{x} {TOP - 8}V{bottom}" stroke="#ddd"/>')
        print(f'<text x="{x}" y="{TOP - 14}" text-anchor="middle">{tick}</text>')
    for row, (name, values) in enumerate(times.items()):
        y = TOP + step * row
        print(f'<text x="{LEFT - 8}" y="{y + 15}" text-anchor="end">{name}</text>')
        for index, (time, (_, colour)) in enumerate(zip(values, SERIES, strict=True)):
            if time:
                size = f'width="{WIDTH * time / longest:.1f}" height="{BAR - 1}"'
                print(f'<rect x="{LEFT}" y="{y + BAR * index}" {size} fill="{colour}"/>')
    print("</svg>")


if __name__ == "__main__":
    main()

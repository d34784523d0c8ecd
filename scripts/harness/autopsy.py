# SPDX-License-Identifier: GPL-2.0
"""Asks a guest that has run out of time what it is doing."""

import bisect
import os
import re
import time
from pathlib import Path

from .guest import Guest
from .settings import has_option

_COUNTER = re.compile(rf"\b(?:{os.environ['ARCH_COUNTER']})([0-9a-f]+)")


def _kernel_symbols() -> list[tuple[int, str]]:
    """Returns the sorted symbols, or none if the kernel has KASLR or no System.map."""
    kdir = Path(os.environ["KDIR"])
    if not (kdir / "System.map").exists() or has_option("RANDOMIZE_BASE"):
        return []
    fields = (line.split() for line in (kdir / "System.map").read_text().splitlines())
    return sorted((int(address, 16), name) for address, _, name in fields)


def _program_counters(guest: Guest) -> list[str]:
    """Asks the emulator where each CPU is, which works even if the kernel can no longer print."""
    symbols, lines = _kernel_symbols(), []
    for cpu, text in enumerate(_COUNTER.findall(guest.ask_monitor("info registers -a"))):
        address = int(text, 16)
        index = bisect.bisect(symbols, address, key=lambda symbol: symbol[0])
        place = ""
        if 0 < index < len(symbols) and address - symbols[index - 1][0] < 1 << 16:
            place = f", {symbols[index - 1][1]}+{address - symbols[index - 1][0]:#x}"
        lines.append(f"CPU {cpu} is at {address:#x}{place}")
    return lines


def _answer(guest: Guest, key: str) -> list[str]:
    """Presses a SysRq key, and returns what the kernel prints in reply.

    It stops listening after a second of silence, or after 15 seconds in all.
    """
    guest.sysrq(key)
    lines: list[str] = []
    start = time.monotonic()
    deadline = start + 3
    while time.monotonic() < min(deadline, start + 15):
        time.sleep(0.1)
        if more := guest.new_lines():
            lines += more
            deadline = time.monotonic() + 1
    return lines


def examine(guest: Guest) -> list[str]:
    """Returns the timers, backtraces of the CPUs and of blocked tasks, and where each CPU is."""
    lines = _program_counters(guest)
    # SysRq 9 raises the console's log level, so that the backtraces reach it.
    if not _answer(guest, "9"):
        return [*lines, "The kernel does not answer SysRq."]
    timers = _answer(guest, "q")[:400]
    return [*timers, *_answer(guest, "l")[:300], *_answer(guest, "w")[:100], *lines]

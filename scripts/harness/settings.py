# SPDX-License-Identifier: GPL-2.0
"""Reads the make variables and the kernel's configuration, which describe a guest."""

import os
import re
import shlex
from pathlib import Path

# With virtme-ng's options and ours, this fits every architecture's command line.
MAX_OPTIONS = 512
MAX_QEMU_OPTIONS = 4096


def number(name: str, default: int, maximum: int) -> int:
    """Returns the variable `name`, or exits with a message unless it is from 1 to `maximum`."""
    text = os.environ.get(name, "").strip() or str(default)
    if not re.fullmatch(r"[0-9]{1,9}", text) or not 1 <= int(text) <= maximum:
        raise SystemExit(f"katomic: {name}={text[:20]} is not a number from 1 to {maximum}.")
    return int(text)


def has_option(name: str) -> bool:
    """Returns whether the guest's kernel has CONFIG_<name>."""
    return Path(os.environ["KDIR"], "include/config", name).exists()


def kernel_options() -> tuple[str, ...]:
    """Returns the words of $KOPTS. As in the kernel, double quotes protect blanks."""
    text = os.environ.get("KOPTS", "").strip()
    if len(os.fsencode(text)) > MAX_OPTIONS:
        raise SystemExit(f"katomic: KOPTS is longer than {MAX_OPTIONS} bytes.")
    words = tuple(word.replace('"', "") for word in re.findall(r'(?:[^\s"]|"[^"]*")+', text))
    if text.count('"') % 2 or any(re.search(r"^[^=]*\s", word) for word in words):
        raise SystemExit('katomic: KOPTS has a stray quote. Write name="two words".')
    if "--" in words:
        raise SystemExit("katomic: KOPTS cannot have '--': the guest's init takes no arguments.")
    return words


def qemu_options() -> list[str]:
    """Returns the words of $QOPTS, which are quoted as in a shell."""
    text = os.environ.get("QOPTS", "")
    if len(os.fsencode(text)) > MAX_QEMU_OPTIONS:
        raise SystemExit(f"katomic: QOPTS is longer than {MAX_QEMU_OPTIONS} bytes.")
    try:
        return shlex.split(text)
    except ValueError:
        raise SystemExit("katomic: QOPTS has a stray quote or backslash.") from None

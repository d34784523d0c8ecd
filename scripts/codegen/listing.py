# SPDX-License-Identifier: GPL-2.0
"""Disassembles a module into functions, as the kernel would patch them."""

import re
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path

from .architecture import load

_NOTES = re.compile(r"\s+([#@]\s|//).*| <[^>]*>")


@dataclass(frozen=True)
class Insn:
    """An instruction. `symbol` is what a relocation on it names, if there is one.

    `patch` holds its encoding if it is an alternative that the kernel patches in at load time.
    """

    address: int
    op: str
    args: str = ""
    symbol: str = ""
    patch: bytes = b""

    def __str__(self) -> str:
        return f"{self.op} {self.args} {self.symbol and f'<{self.symbol}>'}".strip()


def objdump(*arguments: str | Path) -> str:
    command = ["llvm-objdump", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def disassemble(file: Path, arch: str, *selection: str) -> dict[int, Insn]:
    """Returns the instructions that the disassembler's options `selection` choose."""
    architecture = load(arch)
    code: dict[int, Insn] = {}
    last = Insn(0, "")
    options = ("-dr", "--no-show-raw-insn", *selection, *architecture.objdump_options)
    for line in objdump(*options, file).splitlines():
        if relocation := re.match(r"\s*[0-9a-f]+:\s+R_\w+\s+([^-+\s]+)", line):
            if not last.symbol and not relocation[1].startswith((".", "*")):
                code[last.address] = replace(last, symbol=relocation[1])
        elif match := re.match(r"\s*([0-9a-f]+):\s+(\S+)\s*(.*)", _NOTES.sub("", line)):
            insn = Insn(int(match[1], 16), match[2], " ".join(match[3].split()))
            last = architecture.parse(insn, last)
            code[last.address] = last
    return code


def text(module: Path) -> bytes:
    """Returns the machine code itself, neither patched nor relocated."""
    command = ["llvm-objcopy", "-O", "binary", "-j", ".text", str(module), "-"]
    return subprocess.run(command, check=True, capture_output=True).stdout


def _symbols(module: Path) -> dict[str, tuple[int, int]]:
    """Returns the address and the size of each symbol in `.text`."""
    pattern = r"^([0-9a-f]+) .{7} \.text\s+([0-9a-f]+) (?:\.hidden )?(\S+)$"
    found = re.findall(pattern, objdump("-t", module), re.MULTILINE)
    return {name: (int(address, 16), int(size, 16)) for address, size, name in found}


def variants(module: Path, arch: str, kdir: Path) -> dict[str, dict[str, list[Insn]]]:
    """Returns the module's functions by name, for each way in which it can be patched."""
    patched = load(arch).variants(module, disassemble(module, arch, "-j", ".text"), kdir)
    symbols = _symbols(module)
    return {
        variant: {
            name: [insns[at] for at in range(start, start + size) if at in insns]
            for name, (start, size) in symbols.items()
        }
        for variant, insns in patched.items()
    }

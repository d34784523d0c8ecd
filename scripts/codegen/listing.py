# SPDX-License-Identifier: GPL-2.0
"""Disassembles a module into functions, as the kernel would patch them."""

import re
import struct
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path

_CALLBACK = 0x8000
_ALT_INSTR_SIZE = 12
_ARM64_NOP = struct.pack("<I", 0xD503201F)
_NOTES = re.compile(r"\s+(#\s|//).*| <[^>]*>")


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


def _objdump(*arguments: str | Path) -> str:
    command = ["llvm-objdump", *map(str, arguments)]
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def _disassemble(module: Path, arch: str) -> dict[int, Insn]:
    features = {"arm64": ["--mattr=+lse,+rcpc"], "riscv64": ["--mattr=+m,+a,+c"]}.get(arch, [])
    code: dict[int, Insn] = {}
    last = Insn(0, "")
    for line in _objdump(
        "-dr", "--no-show-raw-insn", "-j", ".text", *features, module
    ).splitlines():
        if relocation := re.match(r"\s*[0-9a-f]+:\s+R_\w+\s+([^-+\s]+)", line):
            if not last.symbol and not relocation[1].startswith((".", "*")):
                code[last.address] = replace(last, symbol=relocation[1])
        elif match := re.match(r"\s*([0-9a-f]+):\s+(\S+)\s*(.*)", _NOTES.sub("", line)):
            insn = Insn(int(match[1], 16), match[2], " ".join(match[3].split()))
            # The disassembler may give a prefix a line of its own.
            if last.op == "lock" and not last.args:
                insn = Insn(last.address, "lock", f"{insn.op} {insn.args}")
            code[insn.address] = last = insn
    return code


def text(module: Path) -> bytes:
    """Returns the machine code itself, neither patched nor relocated."""
    command = ["llvm-objcopy", "-O", "binary", "-j", ".text", str(module), "-"]
    return subprocess.run(command, check=True, capture_output=True).stdout


def _symbols(module: Path) -> dict[str, tuple[int, int]]:
    """Returns the address and the size of each symbol in `.text`."""
    pattern = r"^([0-9a-f]+) .{7} \.text\s+([0-9a-f]+) (?:\.hidden )?(\S+)$"
    found = re.findall(pattern, _objdump("-t", module), re.MULTILINE)
    return {name: (int(address, 16), int(size, 16)) for address, size, name in found}


def _arm64_patches(module: Path, code: dict[int, Insn], capability: int) -> dict[int, Insn]:
    """Returns what the module's `.altinstructions` replace on a CPU with `capability`."""
    dump = _objdump("-s", "-j", ".altinstructions", module)
    table = bytes.fromhex("".join(re.findall(r"^ [0-9a-f]+ (.{35})", dump, re.MULTILINE)))
    relocations = _objdump("-r", module).split("[.altinstructions]:")[1].split("\n\n")[0]
    pattern = r"^([0-9a-f]+) R_\w+\s+\.text(?:\+0x([0-9a-f]+))?$"
    places = {
        int(at, 16): int(to or "0", 16) for at, to in re.findall(pattern, relocations, re.MULTILINE)
    }
    patches, encodings = {}, text(module)
    for entry in range(0, len(table), _ALT_INSTR_SIZE):
        cap, length = struct.unpack_from("<HB", table, entry + 8)
        if cap & ~_CALLBACK == capability and entry in places:
            for offset in range(0, length, 4):
                new = Insn(0, "nop") if cap & _CALLBACK else code[places[entry + 4] + offset]
                patch = _ARM64_NOP if cap & _CALLBACK else encodings[new.address : new.address + 4]
                at = places[entry] + offset
                patches[at] = replace(new, address=at, patch=patch)
    if not patches:
        raise SystemExit(f"katomic: {module} has no alternatives for LSE.")
    return patches


def variants(module: Path, arch: str, kdir: Path) -> dict[str, dict[str, list[Insn]]]:
    """Returns the module's functions by name, for each way in which it can be patched."""
    code = _disassemble(module, arch)
    patched = {"": code}
    if arch == "arm64":
        caps = (kdir / "arch/arm64/include/generated/asm/cpucap-defs.h").read_text()
        lse = int(re.findall(r"ARM64_HAS_LSE_ATOMICS\s+(\d+)", caps)[0])
        patched = {"LSE": code | _arm64_patches(module, code, lse), "LL/SC": code}
    return {
        variant: {
            name: [insns[at] for at in range(start, start + size) if at in insns]
            for name, (start, size) in _symbols(module).items()
        }
        for variant, insns in patched.items()
    }

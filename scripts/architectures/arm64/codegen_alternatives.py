# SPDX-License-Identifier: GPL-2.0
"""Patches a module as the kernel does on a CPU with the Large System Extensions."""

import re
import struct
from dataclasses import replace
from pathlib import Path

from codegen.listing import Insn, objdump, text

_CALLBACK = 0x8000
_ALT_INSTR_SIZE = 12
_NOP = struct.pack("<I", 0xD503201F)


def _patches(module: Path, code: dict[int, Insn], capability: int) -> dict[int, Insn]:
    """Returns what the module's `.altinstructions` replace on a CPU with `capability`."""
    dump = objdump("-s", "-j", ".altinstructions", module)
    table = bytes.fromhex("".join(re.findall(r"^ [0-9a-f]+ (.{35})", dump, re.MULTILINE)))
    relocations = objdump("-r", module).split("[.altinstructions]:")[1].split("\n\n")[0]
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
                patch = _NOP if cap & _CALLBACK else encodings[new.address : new.address + 4]
                at = places[entry] + offset
                patches[at] = replace(new, address=at, patch=patch)
    if not patches:
        raise SystemExit(f"katomic: {module} has no alternatives for LSE.")
    return patches


def with_lse(module: Path, code: dict[int, Insn], kdir: Path) -> dict[int, Insn]:
    caps = (kdir / "arch/arm64/include/generated/asm/cpucap-defs.h").read_text()
    lse = int(re.findall(r"ARM64_HAS_LSE_ATOMICS\s+(\d+)", caps)[0])
    return code | _patches(module, code, lse)

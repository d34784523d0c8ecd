# SPDX-License-Identifier: GPL-2.0
"""Runs inside gdb. It loads each module's symbols as the module loads, and defines $per_cpu()."""

import re
from pathlib import Path

import gdb  # type: ignore

MODULES: str = globals()["MODULES"]


class ModuleLoads(gdb.Breakpoint):  # type: ignore
    """Stops in module_finalize(), where a module has its addresses and none of it has run."""

    def stop(self) -> bool:
        header, sections, module = map(gdb.selected_frame().read_var, ("hdr", "sechdrs", "me"))
        names = (
            header.cast(module["name"][0].type.pointer())
            + sections[header["e_shstrndx"]]["sh_offset"]
        )
        addresses = ""
        for index in range(1, int(header["e_shnum"])):
            section = sections[index]
            name = (names + section["sh_name"]).string()
            if name == ".data..percpu":
                addresses += f" -s {name} {int(module['percpu']):#x}"
            elif section["sh_flags"] & 2:  # SHF_ALLOC
                addresses += f" -s {name} {int(section['sh_addr']):#x}"
        for path in Path(MODULES).rglob("*.ko"):
            if path.stem.replace("-", "_") == module["name"].string():
                for old in [file for file in gdb.objfiles() if file.filename == str(path)]:
                    gdb.execute(f"with confirm off -- remove-symbol-file {old.filename}")
                gdb.execute(
                    f"with confirm off -- add-symbol-file {path}{addresses}", to_string=True
                )
        return False


class PerCpu(gdb.Function):  # type: ignore
    """$per_cpu(VARIABLE, CPU): that CPU's instance. C: per_cpu()."""

    def invoke(self, variable: gdb.Value, cpu: gdb.Value) -> gdb.Value:
        table = gdb.execute("info address __per_cpu_offset", to_string=True)
        entry = int(re.findall("0x[0-9a-f]+", table)[0], 16) + 8 * int(cpu)
        offset = int.from_bytes(gdb.selected_inferior().read_memory(entry, 8), "little")
        address = (int(variable.address) + offset) % 2**64
        value = gdb.Value(address).cast(variable.type.pointer()).dereference()
        # A cell is a number inside several wrappers, which would hide it.
        while value.type.code == gdb.TYPE_CODE_STRUCT and len(value.type.fields()) == 1:
            value = value[value.type.fields()[0]]
        return value


ModuleLoads("module_finalize", gdb.BP_HARDWARE_BREAKPOINT, internal=True)
PerCpu("per_cpu")

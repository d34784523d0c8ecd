# SPDX-License-Identifier: GPL-2.0
"""With GDB=1, a guest waits for gdb before it boots."""

import os
import sys
from pathlib import Path

from .machine import plain_name
from .workspace import ROOT, Workspace

WANTED = os.environ.get("GDB") == "1"


def options(work: Workspace) -> list[str]:
    """Returns QEMU's options for gdb, if it is wanted, and tells the user how to attach."""
    if not WANTED:
        return []
    # Whoever reaches this socket controls QEMU. The folder is the user's alone, which a TCP port
    # is not. Its plain name is short enough for a socket.
    socket = f"{plain_name(work.path)}/gdb"
    script, vmlinux = Path(os.environ["BUILD"], "gdbinit"), Path(os.environ["KDIR"], "vmlinux")
    commands = [f"directory {os.environ['MODULES']}", f"set substitute-path katomic {ROOT}"]
    commands += ["set breakpoint pending on", f"target remote {socket}"]
    if vmlinux.exists():
        commands.insert(0, f"file {vmlinux}")
        commands += [f"python MODULES = {os.environ['MODULES']!r}"]
        commands += [f"source {ROOT}/scripts/harness/in_gdb.py", "hbreak panic"]
    script.write_text("".join(f"{command}\n" for command in commands))
    print(f"katomic: the guest waits for: gdb -q -x {script}", file=sys.stderr, flush=True)
    return ["-S", "-gdb", f"unix:{socket},server=on,wait=off"]

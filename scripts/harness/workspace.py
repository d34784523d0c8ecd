# SPDX-License-Identifier: GPL-2.0
"""A guest's scratch folder, which goes with the guest however this process ends."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from .machine import Machine

ROOT = Path(__file__).resolve().parents[2]

# Its input ends when this process does, even by SIGKILL. The last line is a process group to end.
# QEMU removes its pid file as it exits, and restores a terminal on SIGTERM.
_JANITOR = """
group=
while read -r line; do group=$line; done
if [ -n "$group" ]; then
    kill -s KILL -- "-$group"
elif read -r pid <"$1/qemu.pid"; then
    kill "$pid"
fi
rm -rf "$1" || { sleep 1; rm -rf "$1"; }
"""


def exit_on_signals() -> None:
    """Makes a signal unwind the stack, so that the guest has gone when this process has."""
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM):
        # As under nohup.
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, _: sys.exit(128 + number))


class Workspace:
    """A folder that a virtme-ng guest can see too. Leaving the `with` block removes it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(dir=os.environ["BUILD"], prefix=".vm-"))
        self.root = self.path / "root"
        # virtme-ng's own temporary files go with it.
        self.environment = os.environ | {"TMPDIR": str(self.path)}
        reader, self._orders = os.pipe()
        self._janitor = subprocess.Popen(
            ["sh", "-c", _JANITOR, "katomic-janitor", self.path],
            stdin=reader,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        os.close(reader)

    def __enter__(self) -> "Workspace":
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._orders)
        self._janitor.wait()

    def watch(self, group: int | None) -> None:
        """Names the process group that must not outlive the folder."""
        os.write(self._orders, f"{group or ''}\n".encode())

    def stage(self, machine: Machine, texts: dict[str, str], files: list[Path]) -> None:
        """Collects in `root` what init.sh needs to run without the host's programs."""
        (self.root / "bin").mkdir(parents=True)
        shutil.copy(os.environ["BUSYBOX"], self.root / "bin/busybox")
        shutil.copy(ROOT / "scripts/harness/init.sh", self.root / "init")
        # A command under virtme-ng reads the host's modules.
        if "job" in texts or not machine.virtme:
            shutil.copytree(os.environ["MODULES"], self.root / "modules")
        for file in files:
            shutil.copy(file, self.root)
        for name, text in texts.items():
            (self.root / name).write_bytes(os.fsencode(text))

    def pack(self) -> Path:
        """Makes an initramfs of `root`."""
        paths = sorted(self.root.rglob("*"))
        names = "".join(f"{path.relative_to(self.root)}\n" for path in paths)
        initramfs = self.path / "root.cpio"
        with initramfs.open("wb") as out:
            command = ["cpio", "--quiet", "-o", "-H", "newc", "-R", "0:0"]
            subprocess.run(command, input=names.encode(), stdout=out, cwd=self.root, check=True)
        return initramfs

# SPDX-License-Identifier: GPL-2.0
"""A guest's scratch folder. Both it and the guest are removed however this process ends."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from .machine import Machine

ROOT = Path(__file__).resolve().parents[2]

# This script cleans up when its input ends, which happens when this process ends, even by SIGKILL.
# The last line of its input names a process group to kill. Without one it sends SIGTERM to QEMU,
# which then restores the terminal. QEMU removes its pid file as it exits.
_CLEAN_UP = """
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
    """Turns fatal signals into SystemExit, so that the guest is stopped on the way out."""
    for number in (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM):
        # A signal that is ignored already, as under nohup, stays ignored.
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda number, _: sys.exit(128 + number))


class Workspace:
    """A folder that a virtme-ng guest can see too. Leaving the `with` block removes it."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(dir=os.environ["BUILD"], prefix=".vm-"))
        self.root = self.path / "root"
        # virtme-ng's own temporary files go into the folder, so they are removed with it.
        self.environment = os.environ | {"TMPDIR": str(self.path)}
        reader, self._to_cleaner = os.pipe()
        self._cleaner = subprocess.Popen(
            ["sh", "-c", _CLEAN_UP, "katomic-janitor", self.path],
            stdin=reader,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        os.close(reader)

    def __enter__(self) -> "Workspace":
        return self

    def __exit__(self, *_: object) -> None:
        os.close(self._to_cleaner)
        self._cleaner.wait()

    def watch(self, group: int | None) -> None:
        """Names the process group that must not outlive the folder."""
        os.write(self._to_cleaner, f"{group or ''}\n".encode())

    def stage(self, machine: Machine, texts: dict[str, str], files: list[Path]) -> None:
        """Collects in `root` what init.sh needs to run without the host's programs."""
        (self.root / "bin").mkdir(parents=True)
        shutil.copy(ROOT / "scripts/harness/init.sh", self.root / "init")
        if "job" in texts or not machine.virtme:
            shutil.copy(os.environ["BUSYBOX"], self.root / "bin/busybox")
            shutil.copytree(os.environ["MODULES"], self.root / "modules")
        else:
            # A command under virtme-ng reads the host's files, which saves seconds under KASAN.
            (self.root / "bin/busybox").symlink_to(os.environ["BUSYBOX"])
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

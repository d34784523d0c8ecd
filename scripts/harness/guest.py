# SPDX-License-Identifier: GPL-2.0
"""Starts and stops a guest, and talks to its console and to QEMU's monitor."""

import contextlib
import os
import shutil
import signal
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

from . import debugger
from .machine import QEMU, Machine
from .workspace import Workspace

BOOT_SECONDS = 600
_PROMPT = "(qemu)"


class _Channel:
    """A character device of QEMU's that reads a FIFO and writes a file."""

    def __init__(self, path: Path) -> None:
        self.path, self.output = path, path.with_suffix(".out")
        self.output.touch()
        os.mkfifo(path.with_suffix(".in"))

    def send(self, text: str) -> None:
        # Opening a FIFO for reading as well as writing does not block if the emulator has exited.
        with self.path.with_suffix(".in").open("r+b", buffering=0) as fifo:
            fifo.write(text.encode())

    def text(self) -> str:
        return self.output.read_text(errors="replace")


class Guest:
    """A guest that runs what is staged in `work`. Leaving the `with` block ends it."""

    def __init__(self, machine: Machine, work: Workspace) -> None:
        self._work = work
        self._console = _Channel(work.path / "console")
        self._monitor = _Channel(work.path / "monitor")
        self._read = 0
        self._stopped = False
        extra = ["-monitor", f"pipe:{self._monitor.path}", *debugger.options(work)]
        if machine.virtme:
            command = machine.virtme_command(work.root, self._console.path, extra)
        else:
            command = machine.initramfs_command(work.pack(), self._console.path, extra)
        # The emulator reopens its standard streams, which would truncate a file.
        self.process = subprocess.Popen(
            command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            bufsize=0,
            env=work.environment,
            # A new session would get a share of the host's time that nice(1) has no effect on.
            process_group=0,
        )
        work.watch(self.process.pid)
        self.deadline = time.monotonic() + BOOT_SECONDS
        self.timed_out = False

    def __enter__(self) -> "Guest":
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def is_running(self) -> bool:
        """Does not reap the process, so that its process group ID is not reused before `stop`."""
        flags = os.WEXITED | os.WNOHANG | os.WNOWAIT
        return not self._stopped and not os.waitid(os.P_PID, self.process.pid, flags)

    def stop(self) -> None:
        if not self._stopped:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self._work.watch(None)
            self._stopped = True
            self.process.wait()

    def new_lines(self) -> list[str]:
        """Returns the whole lines that the console has gained since the last call."""
        with self._console.output.open("rb") as console:
            console.seek(self._read)
            data = console.read()
        self._read += data.rfind(b"\n") + 1
        return [line.decode(errors="replace").rstrip("\r") for line in data.split(b"\n")[:-1]]

    def polls(self) -> Iterator[list[str]]:
        """Yields `new_lines` every so often, until the guest ends or `deadline` passes."""
        while True:
            running = self.is_running()
            yield self.new_lines()
            self.timed_out = running and time.monotonic() > self.deadline and not debugger.WANTED
            if self.timed_out or not running:
                return
            time.sleep(0.05)

    def keep_console(self, name: str) -> Path:
        """Copies the console's log out of the scratch folder, and returns the copy's path."""
        return Path(shutil.copy(self._console.output, Path(os.environ["BUILD"]) / name))

    def boot_progress(self) -> str:
        """Says how far a boot that failed has come."""
        lines = self._console.text().strip().splitlines()
        return f"its last message was: {lines[-1][:120]}" if lines else "its kernel printed nothing"

    def ask_monitor(self, command: str) -> str:
        """Returns the emulator's reply, or as much of it as came in 10 seconds."""
        if not QEMU:
            return ""
        start = len(self._monitor.text())
        prompts = max(self._monitor.text().count(_PROMPT), 1)
        self._monitor.send(f"{command}\n")
        deadline = time.monotonic() + 10
        while self._monitor.text().count(_PROMPT) <= prompts and time.monotonic() < deadline:
            time.sleep(0.02)
        return self._monitor.text()[start:]

    def sysrq(self, key: str) -> None:
        """Presses a SysRq key, which on a serial line is a break and then that character."""
        if not QEMU:
            return
        self.ask_monitor("chardev-send-break console")
        self._console.send(key)

    def wake_up(self) -> bool:
        """Waits for the guest to suspend itself, and resumes it. Returns whether it did suspend."""
        deadline = min(self.deadline, time.monotonic() + 120)
        while self.is_running() and time.monotonic() < deadline:
            if "suspended" in self.ask_monitor("info status"):
                self.ask_monitor("system_wakeup")
                return True
            time.sleep(0.2)
        return False

    def single_step(self, on: bool) -> None:
        """Lets the emulator take an interrupt after any instruction, as hardware does."""
        # QEMU renamed the command in version 8.1, and ignores the name that it lacks.
        for command in ("singlestep", "one-insn-per-tb"):
            self.ask_monitor(f"{command} {'on' if on else 'off'}")

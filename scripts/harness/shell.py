# SPDX-License-Identifier: GPL-2.0
"""`make vm`: runs $CMD in a guest, or else a shell on the terminal or standard input."""

import contextlib
import os
import secrets
import signal
import subprocess
import sys
import time

from . import autopsy, debugger, streams, symbols
from .console import is_splat, script_output
from .guest import BOOT_SECONDS, Guest
from .machine import MAX_CPUS, Machine, boards
from .settings import kernel_options, number
from .workspace import Workspace, exit_on_signals

GUEST_FAILED = 125


def _fail(message: str, evidence: list[str]) -> int:
    with contextlib.suppress(OSError):
        print(*symbols.decode(evidence), f"katomic: {message}", sep="\n", file=sys.stderr)
    return GUEST_FAILED


def _from_fault(log: list[str], booted: int) -> list[str]:
    """Leaves out the `booted` lines of the boot, or those of them before the first fault."""
    first = next(index for index, line in enumerate(log) if is_splat(line))
    return log[min(first, booted) :]


def _interact(machine: Machine, work: Workspace) -> int:
    console = work.path / "console"
    console.touch()
    extra = ["-pidfile", str(work.path / "qemu.pid"), *debugger.options(work)]
    if machine.virtme:
        command = machine.virtme_command(None, console, extra)
    else:
        work.stage(machine, {}, [])
        command = machine.initramfs_command(work.pack(), None, extra)
    status = subprocess.run(command, env=work.environment, check=False).returncode
    log = console.read_text(errors="replace").splitlines()
    if any(map(is_splat, log)):
        return _fail("the guest's kernel reported a fault.", _from_fault(log, len(log)))
    return status


def _why_unfinished(guest: Guest, booted: bool, timeout: int) -> str:
    if not guest.timed_out and booted:
        return "the guest powered off or rebooted before the command ended."
    if booted:
        return f"the guest did not finish in TIMEOUT={timeout} seconds."
    limit = f"TIMEOUT={timeout}" if timeout <= BOOT_SECONDS else BOOT_SECONDS
    when = f" in {limit} seconds" if guest.timed_out else ""
    return f"the guest did not boot{when}; {guest.boot_progress()}\nkatomic:"


def _follow(guest: Guest, mark: bytes, timeout: int) -> int:
    process = guest.process
    assert process.stdin and process.stdout and process.stderr
    streams.feed(process.stdin)
    outputs = [streams.Output(process.stdout, 1, mark), streams.Output(process.stderr, 2, mark)]
    end = time.monotonic() + timeout
    guest.deadline = min(guest.deadline, end)
    log: list[str] = []
    said: set[str | None] = set()
    booted = sys.maxsize
    for lines in guest.polls():
        for line in lines:
            if script_output(line) == "@up":
                booted = len(log)
            elif script_output(line) != "@done":
                log.append(line)
        said |= set(map(script_output, lines))
        for error in filter(None, (output.error for output in outputs)):
            if isinstance(error, BrokenPipeError):
                return 128 + signal.SIGPIPE
            return _fail(f"cannot write the command's output: {error.strerror}.", [])
        if all(output.status is not None for output in outputs):
            # The console may be a moment behind, or the command may have turned it off.
            end = min(end, time.monotonic() + 2)
            if "@done" in said:
                break
        if "@up" in said:
            guest.deadline = end

    faulted, status = any(map(is_splat, log)), outputs[0].status
    if faulted:
        log = _from_fault(log, booted)
    elif status is not None:
        return status
    elif log := (log[booted:] if "@up" in said else log)[-20:]:
        log.insert(0, "katomic: the console's last lines:")
    if guest.timed_out and status is None:
        log += ["katomic: the timers, and what each CPU was doing:", *autopsy.examine(guest)]
    guest.stop()
    for output in outputs:
        output.join(5 if guest.timed_out else None)
    reason = _why_unfinished(guest, "@up" in said, timeout)
    if faulted and (status is not None or not guest.timed_out):
        reason = "the guest's kernel reported a fault."
    return _fail(f"{reason} Its console's log is {guest.keep_console('console.log')}", log)


def main() -> int:
    """Returns the command's exit status, or 125 if the guest failed."""
    exit_on_signals()
    # If a standard stream is closed, fill its descriptor with /dev/null, so that none of our own
    # files gets that number.
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        pass
    os.close(descriptor)
    cpus = number("CPUS", 4, MAX_CPUS)
    timeout = number("TIMEOUT", 3600, 86400)
    virtme = os.environ["TARGET_ARCH"] == "x86_64"
    machine = Machine(boards()[-1], cpus, virtme=virtme, options=kernel_options())
    command = os.environ.get("CMD", "").strip()
    if not command and not os.isatty(0):
        command = f"exec {'bash' if virtme else 'sh'}"
    with Workspace() as work:
        if not command:
            return _interact(machine, work)
        token = secrets.token_hex(16)
        texts = {"command": f"{command}\n", "mark": token}
        work.stage(
            machine, texts | {"folder": os.getcwd(), "host-modules": os.environ["MODULES"]}, []
        )
        with Guest(machine, work) as guest:
            return _follow(guest, b"\xff" + token.encode(), timeout)


if __name__ == "__main__":
    sys.exit(main())

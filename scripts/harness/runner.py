# SPDX-License-Identifier: GPL-2.0
"""`make test`: runs the selftests that $TESTS selects, many in each boot."""

import itertools
import os
import re
import shlex
import signal
import subprocess
import sys
import time

from . import autopsy
from .catalog import SELFTESTS, Test, select
from .console import is_splat, script_output
from .guest import Guest
from .machine import Machine
from .report import SKIP_STATUS, Report
from .settings import number
from .workspace import ROOT, Workspace, exit_on_signals

# The leak check covers everything that ran in a boot, so it is the last test of each.
LEAK_CHECK = Test(SELFTESTS / "kmemleak.sh")


def _job(machine: Machine, tests: list[Test]) -> str:
    accelerator = "kvm" if machine.uses_kvm() else "tcg"
    lines = [f"export KATOMIC_RUNNER=1 BOARD={machine.board.label} ACCELERATOR={accelerator}"]
    for test in tests:
        lines.append(f'echo @begin; sh ./{shlex.quote(test.path.name)}; echo "@end $?"')
    return "\n".join(lines) + "\n"


def _follow(
    guest: Guest, machine: Machine, tests: list[Test], timeout: int, report: Report
) -> list[Test]:
    waiting, started = list(tests), False
    for line in itertools.chain.from_iterable(guest.polls()):
        text = script_output(line)
        if text is None:
            report.background(f"kernel: {line}")
            if is_splat(line):
                report.problem("the kernel reported a fault")
        elif text == "@begin":
            started = True
            guest.deadline = time.monotonic() + waiting[0].timeout(timeout)
        elif step := re.fullmatch(r"# single-step (on|off)", text):
            guest.single_step(step[1] == "on")
        elif text == "# wake-up call":
            if not guest.wake_up():
                report.problem("the guest did not suspend")
        elif end := re.search(r"@end (\d+)$", text):
            report.end(f"{waiting.pop(0).name} [{machine}]", int(end[1]))
            if not waiting:
                return []
        else:
            report.line(text)
    for line in autopsy.examine(guest) if guest.timed_out else []:
        report.background(line)
    guest.stop()
    for line in b"".join(guest.process.communicate()).decode(errors="replace").splitlines():
        report.background(f"emulator: {line}")
    report.background(f"The console's log is {guest.keep_console()}")
    # A guest that did not boot would not boot for the remaining tests either, so they all fail.
    for test in waiting[:1] if started else waiting:
        fate = "hung" if guest.timed_out else "died"
        report.problem(f"the guest {fate}" if started else "the guest did not boot")
        report.end(f"{test.name} [{machine}]", None)
    return waiting[1:] if started else []


def _boot(machine: Machine, tests: list[Test], timeout: int, report: Report) -> list[Test]:
    """Runs tests until one hangs or crashes the guest. Returns those that it did not reach."""
    files = [SELFTESTS / "lib.sh", SELFTESTS / "ktap.sh", *(test.path for test in tests)]
    with Workspace() as work:
        work.stage(machine, {"job": _job(machine, tests)}, files)
        with Guest(machine, work) as guest:
            return _follow(guest, machine, tests, timeout, report)


def _run_on_host(test: Test, timeout: int, report: Report) -> None:
    # timeout(1) ends the test's children too.
    command = ["timeout", "--kill-after=10", str(test.timeout(timeout)), str(test.path)]
    # The tests that are written in Python import selftests/ktap.py as well as our packages.
    environment = os.environ | {"PYTHONPATH": f"{ROOT / 'scripts'}:{SELFTESTS}"}
    with subprocess.Popen(
        command,
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as process:
        try:
            for line in process.stdout or []:
                report.line(line.decode(errors="replace").rstrip("\n"))
        except BaseException:
            process.terminate()
            raise
    report.end(test.name, process.returncode)


def main() -> int:
    """Returns 0 if nothing failed."""
    exit_on_signals()
    setting = re.findall(r"^timeout=(\d+)", (SELFTESTS / "settings").read_text(), re.MULTILINE)
    timeout = number("TIMEOUT", int(setting[0]), 86400)
    tests = select(os.environ.pop("TESTS", ""))
    unfit = [test for test in tests if test.unmet_condition()]
    on_host = [test for test in tests if test.on_host and test not in unfit]
    boots: dict[Machine, list[Test]] = {}
    for test in tests:
        for machine in [] if test.on_host or test in unfit else test.machines():
            boots.setdefault(machine, []).append(test)
    if not LEAK_CHECK.unmet_condition():
        boots = {machine: [*batch, LEAK_CHECK] for machine, batch in boots.items()}

    report = Report(len(unfit) + len(on_host) + sum(map(len, boots.values())))
    for test in unfit:
        report.line(f"1..0 # SKIP {test.unmet_condition()}")
        report.end(test.name, SKIP_STATUS)
    try:
        for machine, batch in boots.items():
            while batch:
                batch = _boot(machine, batch, timeout, report)
        for test in on_host:
            _run_on_host(test, timeout, report)
    except SystemExit:
        # Shows how far the running test had come.
        report.problem("a signal ended the run")
        report.end("interrupted", None)
        raise
    return report.finish()


if __name__ == "__main__":
    try:
        sys.exit(main())
    except BrokenPipeError:
        # Python would try again to write what is left as it exits.
        os._exit(128 + signal.SIGPIPE)

# SPDX-License-Identifier: GPL-2.0
"""`make test`: runs the selftests that $TESTS selects, many in each boot, and side by side."""

import functools
import itertools
import os
import queue
import re
import shlex
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator

from . import autopsy
from .catalog import LEAK_CHECK, SELFTESTS, Test, select
from .console import is_splat, script_output
from .guest import Guest
from .machine import QEMU, Machine
from .report import SKIP_STATUS, Report, Result
from .settings import number
from .workspace import ROOT, Workspace, exit_on_signals

Job = Callable[[], Iterator[Result]]

# What a signal interrupts: each test that is running, with its process if it runs on the host.
_running: dict[Result, subprocess.Popen[bytes] | None] = {}


def _script(machine: Machine, tests: list[Test]) -> str:
    accelerator = "none" if not QEMU else "kvm" if machine.uses_kvm() else "tcg"
    lines = [f"export KATOMIC_RUNNER=1 BOARD={machine.board.label} ACCELERATOR={accelerator}"]
    lines.append(f"export SOAK={os.environ['SOAK']}")
    for test in tests:
        lines.append(f'echo @begin; sh ./{shlex.quote(test.path.name)}; echo "@end $?"')
    return "\n".join(lines) + "\n"


def _follow(guest: Guest, machine: Machine, waiting: list[Test], timeout: int) -> Iterator[Result]:
    """Takes each test off `waiting` as it ends, until none is left or the guest hangs or dies."""
    result, started = Result(f"{waiting[0].name} [{machine}]"), False
    for line in itertools.chain.from_iterable(guest.polls()):
        text = script_output(line)
        if text is None:
            result.background(f"kernel: {line}")
            if is_splat(line):
                result.problem("the kernel reported a fault")
        elif text == "@begin":
            started, result.start, _running[result] = True, time.monotonic(), None
            guest.deadline = result.start + waiting[0].timeout(timeout)
        elif step := re.fullmatch(r"# single-step (on|off)", text):
            guest.single_step(step[1] == "on")
        elif text == "# wake-up call":
            if not guest.wake_up():
                result.problem("the guest did not suspend")
        elif end := re.search(r"@end (\d+)$", text):
            del waiting[0]
            yield result.end(int(end[1]))
            if not waiting:
                return
            result = Result(f"{waiting[0].name} [{machine}]")
        else:
            result.line(text)
    for line in autopsy.examine(guest) if guest.timed_out else []:
        result.background(line)
    guest.stop()
    for line in b"".join(guest.process.communicate()).decode(errors="replace").splitlines():
        result.background(f"emulator: {line}")
    log = guest.keep_console(f"console-{waiting.pop(0).name}-{machine}.log")
    result.background(f"The console's log is {log}")
    fate = "hung" if guest.timed_out else "died"
    problem = f"the guest {fate}" if started else f"the guest did not boot; {guest.boot_progress()}"
    result.problem(problem)
    yield result.end(None)
    # A guest that did not boot would not boot for the remaining tests either, so they all fail.
    while waiting and not started:
        result = Result(f"{waiting.pop(0).name} [{machine}]")
        result.problem(problem)
        yield result.end(None)


def _run_in_guest(machine: Machine, tests: list[Test], timeout: int) -> Iterator[Result]:
    """Boots again after a test that hangs or crashes the guest."""
    waiting = list(tests)
    while waiting:
        files = [SELFTESTS / "lib.sh", SELFTESTS / "ktap.sh", *(test.path for test in waiting)]
        with Workspace() as work:
            work.stage(machine, {"job": _script(machine, waiting)}, files)
            with Guest(machine, work) as guest:
                yield from _follow(guest, machine, waiting, timeout)


def _run_on_host(test: Test, timeout: int, niceness: int) -> Iterator[Result]:
    # timeout(1) ends the test's children too.
    command = ["nice", f"-n{niceness}", "timeout", "--kill-after=10", str(test.timeout(timeout))]
    # The tests that are written in Python import selftests/ktap.py as well as our packages.
    environment = os.environ | {"PYTHONPATH": f"{ROOT / 'scripts'}:{SELFTESTS}", "GDB": "0"}
    result = Result(test.name)
    with subprocess.Popen(
        [*command, test.path],
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
    ) as process:
        _running[result] = process
        for line in process.stdout or []:
            result.line(line.decode(errors="replace").rstrip("\n"))
    yield result.end(process.returncode)


def _side_by_side(*lanes: tuple[list[Job], int]) -> Iterator[Result]:
    """Runs each list of jobs in that many threads, and yields the results as they come."""
    results: queue.SimpleQueue[Result | BaseException | None] = queue.SimpleQueue()

    def work(jobs: Iterator[Job]) -> None:
        try:
            for job in jobs:
                for result in job():
                    _running.pop(result, None)
                    results.put(result)
            results.put(None)
        except BaseException as error:
            results.put(error)

    for jobs, threads in lanes:
        shared = iter(jobs)
        for _ in range(threads):
            threading.Thread(target=work, args=[shared], daemon=True).start()
    for _ in range(sum(threads for _, threads in lanes)):
        while (result := results.get()) is not None:
            if isinstance(result, BaseException):
                raise result
            yield result


def _schedule(guests: list[Job], on_host: list[Test], timeout: int) -> Iterator[Result]:
    """Runs the guests and the host's tests, and yields the results as they come.

    A race shows only while a guest's CPUs really run at once. So guests do not share cores with
    each other, and the host's tests beside them get only the time that they leave. That is too
    little for the tests of the tools, which boot guests of their own, so those come afterwards.
    """

    def jobs(tests: list[Test], niceness: int = 0) -> list[Job]:
        return [functools.partial(_run_on_host, test, timeout, niceness) for test in tests]

    cores = int(os.environ["JOBS"])
    sharing = [test for test in on_host if not test.runs_alone]
    beside = jobs([test for test in sharing if not test.tests_tools], niceness=10)
    yield from _side_by_side((guests, max(cores // 4, 1)), (beside, cores))
    yield from _side_by_side((jobs([test for test in sharing if test.tests_tools]), cores))
    yield from _side_by_side((jobs([test for test in on_host if test.runs_alone]), 1))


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
    for machine, batch in boots.items():
        if not LEAK_CHECK.unmet_condition() and "kmemleak=off" not in machine.options:
            batch.append(LEAK_CHECK)

    report = Report(len(unfit) + len(on_host) + sum(map(len, boots.values())))
    for test in unfit:
        result = Result(test.name)
        result.line(f"1..0 # SKIP {test.unmet_condition()}")
        report.add(result.end(SKIP_STATUS))
    guests: list[Job] = [functools.partial(_run_in_guest, *boot, timeout) for boot in boots.items()]
    try:
        for result in _schedule(guests, on_host, timeout):
            report.add(result)
    finally:
        interrupted = dict(_running)
        for process in filter(None, interrupted.values()):
            process.terminate()
        # Shows how far each test had come.
        for result in interrupted:
            result.problem("the run was interrupted")
            report.add(result.end(None))
    return report.finish()


if __name__ == "__main__":
    try:
        sys.exit(main())
    except BrokenPipeError:
        # Python would try again to write what is left as it exits.
        os._exit(128 + signal.SIGPIPE)

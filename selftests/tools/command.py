#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-2.0
"""`make vm` behaves like a command: its streams, its signals and what it says when it fails."""
# only: profile=default backend=native kernel=test series=usual
# group: slow
# runs: alone

import os
import random
import re
import signal
import subprocess
import time
from pathlib import Path
from subprocess import PIPE

from ktap import equal, finish

ROOT, BUILD = Path(os.environ["ROOT"]), Path(os.environ["BUILD"])
X86 = os.environ["TARGET_ARCH"] == "x86_64"


def start(command, **variables):
    return subprocess.Popen(
        [ROOT / "scripts/vm.sh"],
        env=os.environ | {"CMD": command, "CPUS": "2"} | variables,
        stdin=PIPE,
        stdout=PIPE,
        stderr=PIPE,
        start_new_session=True,
    )


def run(command, data=b"", **variables):
    process = start(command, **variables)
    out, err = process.communicate(data)
    return process.returncode, out, err.decode(errors="replace")


def says(name, pattern, text):
    equal(name, pattern, pattern if re.search(pattern, text, re.DOTALL) else text)


def leftovers():
    """The scratch folders, and the processes that name one."""
    processes = Path("/proc").glob("[0-9]*/cmdline")
    found = subprocess.run(["grep", "-lsF", f"{BUILD}/.vm-", *processes], stdout=PIPE, text=True)
    return {*map(str, BUILD.glob(".vm-*")), *found.stdout.split()}


def remaining(before):
    deadline = time.monotonic() + 60
    while (left := leftovers() - before) and time.monotonic() < deadline:
        time.sleep(0.2)
    return left


data = random.randbytes(1 << 20) + b"\xff"
status, out, err = run(
    "cat /dev/stdin; cat /proc/cmdline >/dev/stderr; sleep 1000 & exit 255",
    data,
    KOPTS=' quiet katomic.text="a b"\r\n',
)
equal("a megabyte of any bytes goes in and comes out", True, out == data)
equal("255 is a status like any other, and a job left behind holds nothing up", 255, status)
says(
    "KOPTS reaches the kernel, and cannot silence it",
    r'quiet "?katomic.text="?a b" loglevel=5',
    err,
)

status, _, err = run("poweroff -f" if not X86 else "echo o >/proc/sysrq-trigger; sleep 1000")
says("a guest that powers off says so", r"^125 .*powered off", f"{status} {err}")

before = leftovers()
process = start("echo up; sleep 1000")
process.stdout.readline()
equal("a running guest is seen", True, len(leftovers() - before) >= 2)
process.send_signal(signal.SIGHUP)
equal("SIGHUP leaves nothing", (129, set()), (process.wait(), remaining(before)))

# TIMEOUT includes the boot, so on a slow machine it can expire first. Then try a longer one.
for seconds in (25, 100, 400):
    status, _, err = run(
        "echo '<4>last words' >/dev/kmsg; while :; do :; done", TIMEOUT=str(seconds)
    )
    if "last words" in err:
        break
says(
    "TIMEOUT shows the console's last lines",
    r"^125 .*last words.*did not finish",
    f"{status} {err}",
)
says("and where each CPU is", r"CPU 0 is at 0x.*CPU 1 is at 0x", err)
says("and the kernel's backtraces", r"sysrq: Show backtrace of all active CPUs", err)
# An idle CPU stops its tick, so no particular timer is sure to be in its list.
says("and its timers", r"Timer List Version.*cpu: 1.*active timers:.*expires_next", err)
equal("the console's log is kept", True, "last words" in Path(err.split()[-1]).read_text())

if X86:
    shell = {"shell": True, "cwd": ROOT, "capture_output": True, "text": True}
    result = subprocess.run("echo hello | make -s vm CMD=cat CPUS=1", **shell)
    equal("make passes standard input on", "hello\n", result.stdout)
    result = subprocess.run("make -s vm CMD=yes CPUS=1 TIMEOUT=86400 <&- | head -1", **shell)
    equal(
        "a closed pipe ends it quietly",
        ("y\n", False),
        (result.stdout, "Traceback" in result.stderr),
    )
    equal("and leaves nothing", set(), remaining(before))

    process = start("seq 20000; echo done >&2", CPUS="1")
    while process.stderr.readline() not in (b"done\n", b""):
        pass
    time.sleep(3)
    equal("a slow reader loses nothing", 20000, len(process.communicate()[0].split()))

    process = start("", CPUS="1")
    process.stdin.write(b"echo $((6 * 7)); sleep 1000\n")
    process.stdin.flush()
    equal("without CMD a shell reads standard input", b"42\n", process.stdout.readline())
    process.kill()
    process.wait()
    equal("even SIGKILL leaves nothing", set(), remaining(before))

    for text, reason in (("x" * 513, "longer than"), ('a="b', "stray quote"), ("a -- b", "'--'")):
        says(f"KOPTS is refused: {reason}", reason, run("true", KOPTS=text)[2])
finish()

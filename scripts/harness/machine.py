# SPDX-License-Identifier: GPL-2.0
"""The command lines that boot a guest: through virtme-ng, or from an initramfs."""

import functools
import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from .settings import has_option, qemu_options

KERNEL_OPTIONS = ["log_buf_len=1M", "oops=panic", "panic=-1", "sysrq_always_enabled"]
# Every load and unload of a module waits for several RCU grace periods, so make them short.
KERNEL_OPTIONS += ["rcupdate.rcu_expedited=1"]
# Warnings and worse reach the console, and so does what the guest's scripts write to /dev/kmsg.
# These follow KOPTS, so that `quiet` cannot hide a fault.
CONSOLE_OPTIONS = ["loglevel=5", "printk.devkmsg=on"]
# A console that we read also shows all of the boot, so that one which fails shows how far it came.
# Each line then starts with its level. init.sh lowers the level again.
BOOT_LOG_OPTIONS = ["loglevel=7", "console_msg_format=syslog"]
OVERLAYS = ["/etc", "/lib", "/home", "/opt", "/srv", "/usr", "/var", "/tmp"]
# virtme-ng mounts empty file systems over these.
HIDDEN = ["/dev/shm", "/run", "/var/cache", "/var/log", "/var/tmp"]
MEMORY = "2G"
MAX_CPUS = int(os.environ["ARCH_MAX_CPUS"])
MAX_FOLDER_BYTES = 400
# It is empty for User-Mode Linux.
QEMU = os.environ["ARCH_QEMU"]


def plain_name(folder: str | Path) -> str:
    """Returns another name for a folder, because virtme-ng refuses characters such as `@`."""
    return f"/proc/{os.getpid()}/fd/{os.open(folder, os.O_PATH)}/."


def _hidden_folders() -> list[str]:
    """Returns what virtme-ng must mount again for the guest to see our folders and the user's."""
    found = set()
    for name in (os.environ["ROOT"], os.environ["CACHE"], os.environ["MODULES"], os.getcwd()):
        # If virtme-ng would refuse the folder's name, take a folder above it.
        folder = Path(re.sub(r"/[^/]*[^\w+/.-].*", "", name, flags=re.ASCII))
        if folder != Path("/run") and any(folder.is_relative_to(hidden) for hidden in HIDDEN):
            found.add(folder)
    return sorted(str(folder) for folder in found if found.isdisjoint(folder.parents))


@dataclass(frozen=True)
class Board:
    """An emulated machine."""

    label: str
    options: tuple[str, ...]


def _ports() -> list[str]:
    """Returns the options that connect QEMU's standard streams to virtio ports."""
    if not (bus := os.environ["ARCH_VIRTIO"]):
        return []
    options = ["-device", f"virtio-serial-{bus}", "-chardev", "stdio,id=stdin,signal=off"]
    options += ["-chardev", "file,id=stdout,path=/proc/self/fd/1"]
    options += ["-chardev", "file,id=stderr,path=/proc/self/fd/2"]
    for name in ("stdin", "stdout", "stderr"):
        options += ["-device", f"virtserialport,name={name},chardev={name}"]
    return options


# The boards that a test's header can ask for in place of the usual ones. `pc` is for tests of
# suspend. On q35, nothing restores the address of ACPI's power management ports after a resume, so
# every later suspend returns at once, with success. `edu` has two devices for the sample driver,
# and one of the same PCI class that is not for it.
NAMED_BOARDS = {
    "pc": Board("pc", ("-M", "pc")),
    "edu": Board(
        "edu", ("-M", "q35", "-device", "edu", "-device", "edu", "-device", "pci-testdev")
    ),
}


def boards() -> list[Board]:
    """Returns the machines on which the chosen architecture is tested."""
    lines = (line.rpartition(": ") for line in os.environ["ARCH_BOARDS"].split("\n"))
    return [Board(label, tuple(options.split())) for label, _, options in lines]


@functools.cache
def kvm_works() -> bool:
    """Tries a boot with KVM, because /dev/kvm can exist and yet hang the guest."""
    if os.environ.get("KVM", "").strip() == "0" or not os.access("/dev/kvm", os.R_OK | os.W_OK):
        return False
    command = ["qemu-system-x86_64", "-accel", "kvm", "-cpu", "host", "-smp", "2", "-m", "512"]
    command += ["-nodefaults", "-display", "none", "-serial", "stdio", "-no-reboot"]
    command += ["-kernel", os.environ["KERNEL_IMAGE"], "-append", "console=ttyS0 panic=-1"]
    try:
        trial = subprocess.run(
            command, stdin=subprocess.DEVNULL, capture_output=True, timeout=4, check=False
        )
    except subprocess.TimeoutExpired:
        return False
    # With no root file system, a kernel that boots to the end says so.
    return b"Unable to mount root fs" in trial.stdout


@dataclass(frozen=True)
class Machine:
    """A board with a number of CPUs, of which `online` are started at boot."""

    board: Board
    cpus: int = 4
    online: int = 0
    virtme: bool = False
    options: tuple[str, ...] = ()
    # Whether QEMU runs the CPUs in turn, on one thread.
    serial: bool = False

    def __str__(self) -> str:
        cpus = f"{self.cpus}cpu" + (f"-{self.online}online" if self.online else "")
        return "-".join(filter(None, [self.board.label, cpus, "serial" if self.serial else ""]))

    def _kernel_options(self) -> list[str]:
        return [*self._own_options(), *self.options, *CONSOLE_OPTIONS]

    def _own_options(self) -> list[str]:
        options = KERNEL_OPTIONS + os.environ["ARCH_KERNEL_OPTIONS"].split()
        if not self.online:
            return options
        # With lpj a late CPU skips its delay calibration, which can take minutes on a busy host.
        options += [f"maxcpus={self.online}", "lpj=4000000"]
        if os.environ["PROFILE"] == "rt":
            # With this many CPUs, Linux 7.3 refills the pool of debug objects under a workqueue's
            # raw lock as it boots. Lockdep reports that and turns itself off.
            options.append("no_debug_objects")
        return options

    def uses_kvm(self) -> bool:
        return os.environ["TARGET_ARCH"] == "x86_64" and kvm_works()

    def virtme_command(self, staged: Path | None, console: Path, extra: list[str]) -> list[str]:
        """Boots on the host's files, and runs what is `staged` with a piped console, or a shell.

        The kernel's command line has 2048 bytes, so our folders are mounted under short names.
        """
        command = ["virtme-run", "--kimg", os.environ["KERNEL_IMAGE"], "--force-9p"]
        command += [
            "--cpus",
            str(self.cpus),
            "--memory",
            MEMORY,
            "--busybox",
            os.environ["BUSYBOX"],
        ]
        command += [] if self.uses_kvm() else ["--disable-kvm"]
        command += ["--mods", "use" if os.environ["KERNEL"] == "debian" else "none"]
        command += [f"--overlay-rwdir={path}" for path in OVERLAYS if os.path.isdir(path)]
        command += [f"--rodir={folder}" for folder in _hidden_folders()]
        # A kernel without the block layer has no default root device.
        options = [*self._kernel_options(), "root=/dev/root"]
        # The kernel passes an option that it does not know to init, as a variable.
        if folder := os.environ["QUICK_BOOT"]:
            options.append(f"PATH={folder}")
        if staged is None:
            command.append(f"--rodir=/run/modules={plain_name(os.environ['MODULES'])}")
            # The current folder's path goes on the kernel's command line, so a shell starts there
            # only if the path is short enough.
            command += ["--pwd"] if len(os.getcwdb()) <= MAX_FOLDER_BYTES else []
            options += ["MODULES=/run/modules", "console=ttyS1"]
            log = ["-serial", f"file:{console}"]
        else:
            # BusyBox is in the guest's page cache by now, and the host's cp is not.
            script = "cd /run/staged && bin/busybox cp -dR . ../katomic && cd ../katomic"
            command += [f"--rodir=/run/staged={plain_name(staged)}"]
            command += ["--script-sh", f"{script} && exec bin/busybox sh $PWD/init"]
            options += BOOT_LOG_OPTIONS
            log = ["-set", "chardev.console.backend=pipe"]
            log += ["-set", f"chardev.console.path={console}"]
        command += [f"--kopt={option}" for option in options]
        return [*command, "--qemu-opts", *log, "-no-reboot", *extra, *qemu_options()]

    def initramfs_command(
        self, initramfs: Path, console: Path | None, extra: list[str]
    ) -> list[str]:
        """Boots `initramfs` with a piped console and the standard streams, or on the terminal."""
        options = [re.sub(r"(?s)=(.*\s.*)", r'="\1"', option) for option in self._kernel_options()]
        options.append(f"console={os.environ['ARCH_CONSOLE']}")
        options += [*BOOT_LOG_OPTIONS, *os.environ["ARCH_EARLY_CONSOLE"].split()] if console else []
        if not QEMU:
            return self._user_mode_command(initramfs, console, options)
        if not shutil.which(QEMU):
            raise SystemExit(f"katomic: there is no {QEMU}. Install QEMU.")
        command = [QEMU, *self.board.options, "-m", MEMORY]
        if self.online and os.environ["KERNEL"] == "debian":
            # kconfig/x86_64.config explains why MTRRs must be off. Debian's kernel has support for
            # them, so they are removed from the CPU instead.
            command += ["-cpu", "qemu64,mtrr=off"]
        # A kernel without SMP can warn about a second CPU.
        command += ["-smp", str(min(self.cpus, MAX_CPUS) if has_option("SMP") else 1)]
        threads = "single" if self.serial else "multi"
        command += ["-accel", "kvm" if self.uses_kvm() else f"tcg,thread={threads}"]
        command += ["-nodefaults", "-display", "none", "-no-reboot"]
        if console:
            command += ["-chardev", f"pipe,id=console,path={console}", "-serial", "chardev:console"]
            command += _ports()
        else:
            command += ["-serial", "mon:stdio"]
        command += ["-kernel", os.environ["KERNEL_IMAGE"], "-initrd", str(initramfs)]
        return [*command, "-append", " ".join(options), *extra, *qemu_options()]

    def _user_mode_command(
        self, initramfs: Path, console: Path | None, options: list[str]
    ) -> list[str]:
        """Runs the kernel itself. Serial lines 0 and 1 are its standard output and error."""
        command = [os.environ["KERNEL_IMAGE"], f"initrd={initramfs}", "mem=1G", "seccomp=auto"]
        command += [f"ncpus={self.cpus}", f"uml_dir={initramfs.parent}", *options]
        if not console:
            return [*command, "con=null", "ssl=null", "con0=fd:0,fd:1"]
        command += ["con=null", "con0=fd:3,fd:4", "ssl0=null,fd:5", "ssl1=null,fd:6"]
        # What the program prints before it has a console goes to the console's log too.
        script = 'exec "$@" 3<>"$0.in" 4>>"$0.out" 5>&1 6>&2 >&4 2>&4'
        return ["sh", "-c", script, str(console), *command]

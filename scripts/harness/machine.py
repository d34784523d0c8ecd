# SPDX-License-Identifier: GPL-2.0
"""The command lines that boot a guest: through virtme-ng, or from an initramfs."""

import functools
import os
import re
import shutil
import subprocess
from dataclasses import dataclass
from pathlib import Path

from .settings import qemu_options

KERNEL_OPTIONS = ["log_buf_len=1M", "oops=panic", "panic=-1", "sysrq_always_enabled"]
# Every load and unload of a module waits for several RCU grace periods, so make them short.
KERNEL_OPTIONS += ["rcupdate.rcu_expedited=1"]
# With five-level paging, KASAN can report a false fault or hang while the kernel boots.
X86_OPTIONS = ["no5lvl"]
# While jiffies are still the clocksource, the clocksource watchdog of Linux 7.3 can wait forever
# for a CPU that is in stop_machine(). It waits with interrupts disabled, so its timeout never
# comes.
X86_OPTIONS += ["tsc=nowatchdog"]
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
MAX_CPUS = 64
MAX_FOLDER_BYTES = 400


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
    qemu: str
    options: tuple[str, ...]
    console: str
    early_console: str = "earlycon"

    def ports(self) -> list[str]:
        """Returns the options that connect QEMU's standard streams to virtio ports."""
        if self.qemu.endswith("x86_64"):
            # Commands run under virtme-ng there, which has ports of its own.
            return []
        options = ["-device", "virtio-serial-device", "-chardev", "stdio,id=stdin,signal=off"]
        options += ["-chardev", "file,id=stdout,path=/proc/self/fd/1"]
        options += ["-chardev", "file,id=stderr,path=/proc/self/fd/2"]
        for name in ("stdin", "stdout", "stderr"):
            options += ["-device", f"virtserialport,name={name},chardev={name}"]
        return options


def _arm64(label: str, machine: str, cpu: str) -> Board:
    options = ("-M", f"virt,gic-version=3{machine}", "-cpu", cpu)
    return Board(label, "qemu-system-aarch64", options, "ttyAMA0")


def _x86(label: str, machine: str, devices: tuple[str, ...] = ()) -> Board:
    options = ("-M", machine, *(word for device in devices for word in ("-device", device)))
    return Board(label, "qemu-system-x86_64", options, "ttyS0", "earlyprintk=ttyS0")


BOARDS = {
    "x86_64": [_x86("", "q35")],
    # The second board also runs the kernel at EL2, where the per-CPU offset is in another register.
    "arm64": [_arm64("llsc", "", "cortex-a57"), _arm64("lse", ",virtualization=on", "neoverse-n1")],
    "riscv64": [Board("", "qemu-system-riscv64", ("-M", "virt"), "ttyS0")],
}

# This board has memory tags, BTI, `ldapr` and pointer authentication. The last uses a cipher that
# is quick to emulate.
HARDENED_ARM64 = _arm64("lse", ",virtualization=on,mte=on", "max,pauth-impdef=on,sve=off,sme=off")

# The boards that a test's header can ask for in place of the usual ones. `pc` is for tests of
# suspend. On q35, nothing restores the address of ACPI's power management ports after a resume, so
# every later suspend returns at once, with success. `edu` has two devices for the sample driver,
# and one of the same PCI class that is not for it.
NAMED_BOARDS = {
    "pc": _x86("pc", "pc"),
    "edu": _x86("edu", "q35", ("edu", "edu", "pci-testdev")),
}


def boards() -> list[Board]:
    """Returns the machines on which the chosen architecture is tested."""
    if (os.environ["TARGET_ARCH"], os.environ["PROFILE"]) == ("arm64", "hardened"):
        return [HARDENED_ARM64]
    return BOARDS[os.environ["TARGET_ARCH"]]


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

    def __str__(self) -> str:
        cpus = f"{self.cpus}cpu" + (f"-{self.online}online" if self.online else "")
        return "-".join(filter(None, [self.board.label, cpus]))

    def _kernel_options(self) -> list[str]:
        return [*self._own_options(), *self.options, *CONSOLE_OPTIONS]

    def _own_options(self) -> list[str]:
        options = KERNEL_OPTIONS + (X86_OPTIONS if self.board.qemu.endswith("x86_64") else [])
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
        return self.board.qemu.endswith("x86_64") and kvm_works()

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
        if not shutil.which(self.board.qemu):
            raise SystemExit(f"katomic: there is no {self.board.qemu}. Install QEMU.")
        options = [re.sub(r"(?s)=(.*\s.*)", r'="\1"', option) for option in self._kernel_options()]
        options.append(f"console={self.board.console}")
        options += [*BOOT_LOG_OPTIONS, self.board.early_console] if console else []
        command = [self.board.qemu, *self.board.options, "-m", MEMORY]
        if self.online and os.environ["KERNEL"] == "debian":
            # kconfig/x86_64.config explains why MTRRs must be off. Debian's kernel has support for
            # them, so they are removed from the CPU instead.
            command += ["-cpu", "qemu64,mtrr=off"]
        command += ["-smp", str(min(self.cpus, MAX_CPUS))]
        command += ["-accel", "kvm"] if self.uses_kvm() else ["-accel", "tcg,thread=multi"]
        command += ["-nodefaults", "-display", "none", "-no-reboot"]
        if console:
            command += ["-chardev", f"pipe,id=console,path={console}", "-serial", "chardev:console"]
            command += self.board.ports()
        else:
            command += ["-serial", "mon:stdio"]
        command += ["-kernel", os.environ["KERNEL_IMAGE"], "-initrd", str(initramfs)]
        return [*command, "-append", " ".join(options), *extra, *qemu_options()]

"""A Debian machine under qemu, with systemd as PID 1, a disk of its own and no network."""

import os
import pathlib
import shutil
import socket
import subprocess
import time

HERE = pathlib.Path(__file__).resolve().parent
GUEST_PACKAGES = ["git", "linux-image-cloud-amd64", "procps", "systemd-sysv"]
# Without udev and these, a boot in software emulation takes seconds and not minutes.
UNWANTED = ["apt-daily.timer", "apt-daily-upgrade.timer", "dpkg-db-backup.timer", "e2scrub_all.timer", "e2scrub_reap.service",
            "fstrim.timer", "getty.target", "kmod-static-nodes.service", "modprobe@.service", "systemd-binfmt.service",
            "systemd-modules-load.service", "systemd-udev-trigger.service", "systemd-udevd.service",
            "systemd-udevd-control.socket", "systemd-udevd-kernel.socket", "dev-hugepages.mount", "dev-mqueue.mount",
            "sys-kernel-debug.mount", "sys-kernel-tracing.mount"]
KERNEL_OPTIONS = ["root=/dev/nvme0n1 rootwait rw console=ttyS0 loglevel=5 systemd.show_status=no",
                  "mitigations=off cryptomgr.notests no_timer_check",
                  # qemu 7.2's disk can stop answering in a burst of requests, such as the replay of the journal.
                  "nvme.io_queue_depth=2"]
SHELL_UNIT = """\
[Service]
ExecStart=/usr/local/lib/trial/serve
Environment=HOME=/root
OOMPolicy=continue
"""


class Failure(Exception):
    pass


def run(*command):
    return subprocess.run(command, check=True, text=True, stdout=subprocess.PIPE).stdout


def build_disk(folder, binary):
    """Makes `disk` and `kernel` in `folder`. Debian's files are kept there for the next time."""
    tree, done = folder / "tree", folder / "tree.done"
    if not done.exists() or done.read_text() != repr(GUEST_PACKAGES):
        shutil.rmtree(tree, ignore_errors=True)
        folder.mkdir(parents=True, exist_ok=True)
        release = next(line[17:] for line in open("/etc/os-release") if line.startswith("VERSION_CODENAME=")).strip()
        mirror = run("apt-get", "indextargets", "--format=$(REPO_URI)", f"Codename: {release}").split()[0]
        run("env", "INITRD=No", "mmdebstrap", "--quiet", "--variant=minbase", "--include", " ".join(GUEST_PACKAGES),
            release, tree, mirror)
        run("systemd-machine-id-setup", f"--root={tree}")
        done.write_text(repr(GUEST_PACKAGES))
    units = tree / "etc/systemd/system"
    (units / "trial.service").write_text(SHELL_UNIT)
    run("systemctl", "--quiet", f"--root={tree}", "mask", *UNWANTED)
    run("systemctl", "--quiet", f"--root={tree}", "add-wants", "multi-user.target", "trial.service")
    shutil.copytree(HERE / "guest", tree / "usr/local/lib/trial", dirs_exist_ok=True)
    shutil.copy(binary, tree / "usr/local/bin/tickwarden")
    shutil.copy(max((tree / "boot").glob("vmlinuz-*")), folder / "kernel")
    (folder / "disk").unlink(missing_ok=True)
    run("mkfs.ext4", "-q", "-E", "lazy_itable_init=0,lazy_journal_init=0", "-d", tree, folder / "disk", "4G")


class Machine:
    """It gets a copy of the disk, which stays for a look if a trial fails."""

    def __init__(self, folder, name):
        self.kernel, self.qemu = folder / "kernel", None
        self.disk, self.console, self.reports = (folder / f"{name}.{part}" for part in ("disk", "console", "reports"))
        run("cp", "--sparse=always", folder / "disk", self.disk)

    def switch_on(self):
        self.line, theirs = socket.socketpair()
        # The disk keeps all that the guest has sent it, and the guest's page cache dies with qemu.
        self.qemu = subprocess.Popen(
            ["setpriv", "--pdeathsig=KILL", "qemu-system-x86_64", "-nodefaults", "-no-reboot", "-display", "none", "-m", "512",
             "-accel", "kvm" if os.environ.get("KVM") else "tcg", "-cpu", "qemu64,+rdrand", "-kernel", self.kernel,
             "-append", " ".join(KERNEL_OPTIONS),
             "-drive", f"id=disk,file={self.disk},format=raw,if=none,cache=unsafe", "-device", "nvme,drive=disk,serial=1",
             "-chardev", f"socket,id=line,fd={theirs.fileno()}",
             "-serial", f"file:{self.console}", "-serial", "chardev:line", "-serial", f"file:{self.reports}"],
            stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()])
        theirs.close()
        self.answers = self.line.makefile("r", errors="replace")
        self.await_answer("the boot", 600)

    def await_answer(self, what, patience):
        self.line.settimeout(patience)
        printed = []
        try:
            for line in self.answers:
                if line.startswith("@status "):
                    if line.split()[1] != "0":
                        raise Failure(f"{what} failed:\n{''.join(printed)}")
                    return "".join(printed)
                printed.append(line)
        except TimeoutError:
            pass
        raise Failure(f"{what} did not end:\n{''.join(printed)}{self.console.read_text(errors='replace')[-1000:]}")

    def ask(self, command, patience=600):
        """Runs a line of bash there. Returns what it printed, and fails if it did."""
        self.line.sendall(f"{command}\n".encode())
        return self.await_answer(f"`{command[:60]}`", patience)

    def timed(self, command):
        began = time.monotonic()
        self.ask(command)
        return time.monotonic() - began

    def cut_power(self):
        if self.qemu:
            self.qemu.kill()
            self.qemu.wait()
            self.answers.close()
            self.line.close()
            self.qemu = None

    def shut_down(self):
        self.line.sendall(b"systemctl poweroff\n")
        try:
            self.qemu.wait(300)
        except subprocess.TimeoutExpired:
            raise Failure("the shutdown did not end") from None
        self.cut_power()

"""The emulated server: QEMU, its monitor, and the agent that runs commands inside."""

import json
import os
import re
import select
import signal
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hardware import NICS, Nic
from host import PATIENCE, Failure, Namespace, require, run, until


@contextmanager
def connected(path: Path, seconds: float) -> Iterator[socket.socket]:
    try:
        with socket.socket(socket.AF_UNIX) as connection:
            connection.settimeout(seconds)
            connection.connect(str(path))
            yield connection
    except OSError as error:
        raise Failure(f"the guest's {path.name} does not answer: {error}") from None


class Guest:
    """It outlives this process, so that a later one can find it in its folder."""

    def __init__(self, folder: Path, wiring: Namespace) -> None:
        self._folder = folder
        self._wiring = wiring

    def boot(self, iommu: bool = True) -> None:
        folder = self._folder
        kernel = "root=/dev/vda rw console=ttyS0 quiet systemd.show_status=1 net.ifnames=0"
        # Both spare an emulated processor much work.
        kernel += " mitigations=off tsc=reliable"
        kernel += " intel_iommu=on iommu=pt" if iommu else " intel_iommu=off"
        # With a thread for each core, QEMU 10 often leaves one without interrupts at boot.
        arguments = f"""
            -nodefaults -display none -no-reboot -daemonize -pidfile {folder}/pid
            -accel tcg,thread=single -machine q35,kernel-irqchip=split -cpu Nehalem -smp 3 -m 3072
            -device intel-iommu,intremap=on,caching-mode=on,aw-bits=48
            -kernel {folder}/kernel -initrd {folder}/initrd
            -drive id=disk,if=none,format=raw,cache=unsafe,file={folder}/disk
            -device virtio-blk-pci,drive=disk,addr=18
            -fsdev local,id=share,path={folder}/share,security_model=none,readonly=on
            -device virtio-9p-pci,fsdev=share,mount_tag=share,addr=19
            -qmp unix:{folder}/monitor,server=on,wait=off
            -chardev socket,id=agent,path={folder}/agent,server=on,wait=off
            -device virtio-serial-pci,addr=1a
            -device virtserialport,chardev=agent,name=agent
            -serial file:{folder}/console
            -serial unix:{folder}/null-modem,server=on,wait=off -serial unix:{folder}/null-modem
            -serial pty:{folder}/ttyS3
        """.split()
        for nic in NICS:
            arguments += nic.qemu_arguments()
        qemu = ["nice", "-n", "5", "qemu-system-x86_64", *arguments, "-append", kernel]
        run(*self._wiring.prefix, *qemu)
        until(lambda: self.attempt("true", seconds=3), 5 * PATIENCE)
        self.attempt("systemctl is-system-running --wait")

    def shut_down(self) -> None:
        """The first half of a reboot. QEMU then ends, so the next boot can be a different one."""
        self.sh("systemd-run --on-active=0.5 --timer-property=AccuracySec=0.1 systemctl reboot")
        require(self._ends(), "the guest did not shut down")

    def pull_plug(self) -> None:
        if pid := self._pid():
            os.kill(pid, signal.SIGTERM)
            self._ends()

    def _pid(self) -> int | None:
        try:
            pid = int((self._folder / "pid").read_text())
            # QEMU removes the file, unless it crashed.
            return pid if bytes(self._folder) in Path(f"/proc/{pid}/cmdline").read_bytes() else None
        except OSError:
            return None

    def _ends(self) -> bool:
        pid = self._pid()
        if pid is None:
            return True
        with open(os.pidfd_open(pid)) as process:
            return bool(select.select([process], [], [], 2 * PATIENCE)[0])

    @property
    def is_running(self) -> bool:
        return self._pid() is not None

    @property
    def serial_line(self) -> Path:
        """The host's end of the guest's ttyS3. Its ttyS1 and ttyS2 are joined to each other."""
        return self._folder / "ttyS3"

    def monitor(self, command: str, **arguments: object) -> None:
        requests = [{"execute": "qmp_capabilities"}, {"execute": command, "arguments": arguments}]
        with connected(self._folder / "monitor", PATIENCE) as qmp, qmp.makefile() as lines:
            for request in requests:
                qmp.sendall(json.dumps(request).encode())
                answer = next(one for one in map(json.loads, lines) if {"return", "error"} & {*one})
                require("return" in answer, f"QEMU refuses {command}: {answer}")

    def set_link(self, nic: Nic, up: bool) -> None:
        self.monitor("set_link", name=nic.name, up=up)

    def attempt(self, script: str, seconds: float = 5 * PATIENCE) -> tuple[bool, str]:
        """Runs a script as root: whether it succeeded, and what it printed."""
        # The ticket tells this answer from one that somebody gave up waiting for.
        ticket = str(time.monotonic_ns())
        with connected(self._folder / "agent", seconds) as agent:
            agent.sendall(f"{ticket}\0{script}\0".encode())
            received = b""
            while not (answer := re.search(f"{ticket}\0(.*?)\0(.*?)\0".encode(), received, re.S)):
                more = agent.recv(65536)
                require(more, "the guest has gone")
                received += more
        return answer[1] == b"0", answer[2].decode(errors="replace")

    def sh(self, script: str) -> str:
        succeeded, output = self.attempt(script)
        require(succeeded, f"in the guest, `{script}` failed:\n{output}")
        return output

    def write(self, path: str, text: str) -> None:
        self.sh(f"install -D -m 644 /dev/stdin {path} <<'END'\n{text}\nEND")

    def name_interface(self, nic: Nic, name: str, namespace: str = "1") -> None:
        """Brings up a NIC that the kernel drives, under this name and in this namespace."""
        inside = "" if namespace == "1" else f"-n {namespace}"
        self.sh(f"""
            found=$(find /sys/bus/pci/devices/{nic.address}/virtio*/net -mindepth 1 -maxdepth 1)
            ip link set "${{found##*/}}" down nomaster
            ip address flush "${{found##*/}}"
            ip link set "${{found##*/}}" name {name} mtu 1600 netns {namespace}
            ip {inside} link set {name} up
        """)

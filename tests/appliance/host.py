"""Commands, network namespaces and waiting, on the machine that runs the lab."""

import ctypes
import socket
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

REPOSITORY = Path(__file__).resolve().parents[2]

# Seconds. An emulated processor on a busy host is very slow.
PATIENCE = 120.0

T = TypeVar("T")


class Failure(Exception):
    """The router, or the lab, did not do what it should."""


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise Failure(complaint)


def run(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True, stdin=subprocess.DEVNULL)
    words = " ".join(map(str, command))
    require(done.returncode == 0, f"`{words}` failed:\n{done.stdout}{done.stderr}")
    return done.stdout


def until(attempt: Callable[[], T], seconds: float = PATIENCE) -> T:
    """Repeats what fails, until it does not."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            return attempt()
        except Failure as failure:
            if time.monotonic() > deadline:
                raise Failure(f"after {seconds:.0f} s: {failure}") from None
        time.sleep(0.3)


class Namespace:
    def __init__(self, name: str) -> None:
        self.name = name
        self.prefix = ["ip", "netns", "exec", name]

    def create(self) -> None:
        run("ip", "netns", "add", self.name)
        self.sh("echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6; ip link set lo up")

    def delete(self) -> None:
        subprocess.run(["ip", "netns", "delete", self.name], stderr=subprocess.DEVNULL)

    def sh(self, script: str) -> str:
        return run(*self.prefix, "bash", "-ec", script)

    def socket(self, family: int, kind: int) -> socket.socket:
        """A socket stays in the namespace that it was made in."""
        setns = ctypes.CDLL(None).setns
        with open("/proc/thread-self/ns/net") as home, open(f"/run/netns/{self.name}") as there:
            require(setns(there.fileno(), 0) == 0, f"cannot enter {self.name}")
            try:
                return socket.socket(family, kind)
            finally:
                setns(home.fileno(), 0)

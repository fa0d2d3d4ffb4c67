"""The provider edges: the package in the guest, and its peers on the host."""

import json
import subprocess
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from guest import Guest
from hardware import Nic
from host import PATIENCE, Namespace, require, run, until

UNITS = "spanwire-dataplane spanwire-control"

Keys = dict[str, object]


def port(name: str, **keys: object) -> str:
    return table("[port]", name=name, **keys)


def table(heading: str, **keys: object) -> str:
    lines = [f"{key.replace('_', '-')} = {json.dumps(value)}\n" for key, value in keys.items()]
    return f"[{heading}]\n{''.join(lines)}"


def pseudowires(wanted: list[Keys], attachment: str, peer: str) -> str:
    """Each is given as the keys that are not the usual ones."""
    text = ""
    for number, keys in enumerate(wanted, 1):
        usual = {"name": f"{attachment}-{number}", "type": "ethernet", "id": number}
        text += table("[pseudowire]", **{**usual, **keys}, port=attachment, peer=peer)
    return text


REMOTE_PORTS = port("core0", role="core", interface="eth0") + port("ge1", interface="eth1")


class Router(ABC):
    router_id: str

    @abstractmethod
    def spanwire(self, arguments: str) -> str:
        """Runs the command there."""

    def show(self, what: str) -> list[dict[str, Any]]:
        return list(json.loads(self.spanwire(f"show {what} --json")))

    def wait_for(self, what: str, state: str, seconds: float = PATIENCE) -> list[dict[str, Any]]:
        """Waits until all that `show` lists are in this state."""

        def look() -> list[dict[str, Any]]:
            found = self.show(what)
            require(found, f"{self.router_id} has no {what}")
            for one in found:
                seen = f"{one['name']} is {one['state']} ({one['reason']})"
                require(one["state"] == state, f"{self.router_id}: {seen}, not {state}")
            return found

        return until(look, seconds)


class Appliance(Router):
    router_id = "198.51.100.1"

    def __init__(self, guest: Guest) -> None:
        self._guest = guest

    def spanwire(self, arguments: str) -> str:
        return self._guest.sh(f"spanwire {arguments}")

    def install(self, which: str) -> None:
        """`which` is "new" or "earlier"."""
        self._guest.sh(f"dpkg -i /mnt/{which}.deb")

    def bind(self, *nics: Nic, driver: str = "vfio-pci") -> None:
        lines = [f"pci {nic.address} {driver}" for nic in nics]
        self._guest.write("/etc/dpdk/interfaces", "\n".join(lines))
        self._guest.sh("/mnt/bind; udevadm settle")

    def systemctl(self, verb: str, units: str = UNITS) -> None:
        self._guest.sh(f"systemctl {verb} {units}")

    def pid(self, unit: str) -> int:
        return int(self._guest.sh(f"systemctl show --value -p MainPID {unit}"))

    def report(self) -> str:
        script = "set +e; spanwire show ports; spanwire show pseudowires"
        return self._guest.attempt(f"{script}; journalctl -n 20 -o cat -u 'spanwire-*'", 30)[1]


class RemotePe(Router):
    """Spanwire too, on veth links."""

    def __init__(self, folder: Path, namespace: Namespace, site: int) -> None:
        self.router_id = f"198.51.100.{10 * site + 2}"
        self.namespace = namespace
        self._site = site
        self._folder = folder / f"remote{site}"
        self._file = self._folder / "spanwire.toml"
        self._command = [str(folder / "programs/usr/bin/spanwire"), "-c", str(self._file)]
        self._process: subprocess.Popen[bytes] | None = None

    def spanwire(self, arguments: str) -> str:
        return run(*self._command, *arguments.split())

    def start(self, ports: str, wanted: list[Keys]) -> None:
        self.stop()
        run("rm", "-rf", self._folder)
        self._folder.mkdir()
        text = f'router-id = "{self.router_id}"\nrun-dir = "run"\nstate-dir = "state"\n{ports}'
        text += table("ldp", interfaces=["core0"]) + pseudowires(wanted, "ge1", Appliance.router_id)
        self._file.write_text(text)
        with open(self._folder / "log", "w") as log:
            command = [*self.namespace.prefix, *self._command, "run"]
            self._process = subprocess.Popen(command, stdout=log, stderr=log)

    def stop(self) -> None:
        if self._process:
            self._process.terminate()
            self._process.wait()
            self._process = None

    def address(self, interface: str, link: int = 0) -> None:
        """Gives it 10.SITE.LINK.2, and a route to the appliance through 10.SITE.LINK.1."""
        self.namespace.sh(f"""
            ip address flush to 10.0.0.0/8
            ip address add 10.{self._site}.{link}.2/30 dev {interface}
            ip route replace {Appliance.router_id} via 10.{self._site}.{link}.1
        """)

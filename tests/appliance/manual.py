"""Installing and setting up the router, with the commands that docs/operations.md gives."""

import re
from collections.abc import Iterator

from hardware import MODELS
from host import REPOSITORY, require
from lab import Lab
from routers import REMOTE_PORTS, UNITS
from traffic import tag


def commands(heading: str) -> str:
    """The first block of commands under a heading."""
    page = (REPOSITORY / "docs/operations.md").read_text()
    section = page.split(f"# {heading}\n")[1]
    return section.split("```sh\n")[1].split("```")[0]


def remedy_for(lab: Lab, problem: str) -> str:
    """What `check` advises for a problem, which it must find, and call an error."""
    passed, output = lab.guest.attempt("spanwire check")
    found = re.search(f"error: .*{problem}.*\n  fix: (.*)", output)
    require(found and not passed, f"`check` does not refuse with '{problem}':\n{output}")
    return found[1] if found else ""


def start_complains(lab: Lab, problem: str) -> None:
    """A dataplane that cannot use a NIC must say what `check` does."""
    output = lab.guest.sh(f"""
        journalctl -n 0 --cursor-file=/run/cursor >/dev/null
        systemctl start spanwire-dataplane || true
        systemctl stop {UNITS}
        journalctl --sync
        journalctl --cursor-file=/run/cursor -u spanwire-dataplane
        rm /run/cursor
    """)
    require(re.search(f"{problem}.*fix: ", output), f"a start does not say '{problem}':\n{output}")


def install(lab: Lab) -> Iterator[str]:
    """From a bare server to a pseudowire that outlasts a reboot."""
    guest = lab.guest
    core, customer = MODELS["virtio"]
    addresses = f"s/0000:3b:00.0/{core.address}/; s/0000:3b:00.1/{customer.address}/"
    lab.patch(*lab.site.cables(core, customer))

    yield "package"
    # One NIC is bound before there is a user to give it to.
    lab.appliance.bind(core)
    guest.sh(": >/etc/dpdk/interfaces; useradd operator1")
    guest.sh("install -D /mnt/new.deb /srv/target/package/spanwire_0.deb")
    guest.sh("cd /srv; USER=operator1\n" + commands("Install").replace("scripts/package\n", ""))
    guest.sh(commands("Describe the router"))
    guest.sh(f"sed -i '{addresses}' /etc/spanwire/spanwire.toml")

    yield "a NIC that is not bound"
    unbound = f"{customer.address} is bound to virtio-pci"
    remedy_for(lab, unbound)
    start_complains(lab, unbound)

    yield "first pseudowire"
    nics = commands("Give it the NICs").replace("0000:3b:00.0", core.address)
    guest.sh(nics.replace("0000:3b:00.1", customer.address))
    guest.sh(commands("Give it addresses and routes"))
    guest.sh(commands("Check, and start"))
    lab.site.remote.start(REMOTE_PORTS, [{"vlan": 100, "id": 100}])
    guest.sh(commands("Add a pseudowire"))
    lab.wait_until_up(tag(100))
    yield "reboot"
    reboot(lab, tag(100))
    guest.sh("runuser -u operator1 spanwire status")
    verdict = guest.sh("runuser -u operator1 spanwire check")
    require("warnings: 0" in verdict, verdict)


def reboot(lab: Lab, tags: bytes = b"", iommu: bool = True) -> None:
    """The peer must be told, and everything must come back with nobody's help."""
    lab.guest.shut_down()
    lab.require_peers_told()
    lab.guest.boot(iommu)
    lab.wait_until_up(tags)
    restarts = lab.guest.sh(f"systemctl show --value -p NRestarts {UNITS}").split()
    require(restarts == ["0", "0"], f"the daemons needed {restarts} more starts after the boot")

"""What keeps the units' user from a NIC or a key, and whether the remedies mend it."""

import re
from collections.abc import Iterator

from hardware import MODELS
from host import require, until
from lab import Lab
from manual import remedy_for, start_complains
from routers import table

DROP_INS = "/etc/systemd/system/spanwire-dataplane.service.d"


def permissions(lab: Lab) -> Iterator[str]:
    guest, appliance = lab.guest, lab.appliance
    core, customer = MODELS["virtio"]
    appliance.bind(core, customer)
    peer = table("[peer]", address=lab.site.remote.router_id, password_file="key")
    lab.configure(lab.site.ports(core, customer) + peer, {lab.site: [{}]})

    yield "a key that is root's"
    guest.sh("rm -f /etc/spanwire/key; umask 077; echo secret >/etc/spanwire/key")
    guest.sh(remedy_for(lab, "the user spanwire cannot read /etc/spanwire/key"))

    yield "a folder outside the sandbox"
    guest.sh("""sed -i '1i state-dir = "/srv/state"' /etc/spanwire/spanwire.toml""")
    remedy_for(lab, "the user spanwire cannot write to `state-dir`")
    guest.sh("sed -i 1d /etc/spanwire/spanwire.toml")

    yield "a NIC that is root's"
    group = f"$(basename $(readlink /sys/bus/pci/devices/{core.address}/iommu_group))"
    guest.sh(f"chown root /dev/vfio/{group}")
    closed = "the user spanwire cannot open /dev/vfio/"
    start_complains(lab, closed)
    guest.sh(remedy_for(lab, closed))

    guest.sh("spanwire check")
    appliance.systemctl("start")
    appliance.wait_for("ports", "up")


def late_binding(lab: Lab) -> Iterator[str]:
    """The dataplane starts on a host where nobody has used VFIO yet."""
    nics = MODELS["igb"]
    lab.patch(*lab.site.cables(*nics))
    lab.guest.sh("""
        modprobe -r vfio_pci vfio_iommu_type1 vfio
        for override in /sys/bus/pci/devices/*/driver_override; do echo >$override; done
    """)

    yield "down, with the remedy"
    lab.start(lab.site.ports(*nics), {lab.site: [{}]})
    until(lambda: lab.appliance.spanwire("status"))
    for shown in lab.appliance.wait_for("ports", "down"):
        require(re.search("is bound to .*fix: ", shown["reason"]), shown["reason"])
    started = lab.appliance.pid("spanwire-dataplane")

    yield "up, once bound"
    lab.appliance.bind(*nics)
    lab.wait_until_up()
    require(lab.appliance.pid("spanwire-dataplane") == started, "the dataplane was restarted")


def without_iommu(lab: Lab) -> Iterator[str]:
    """As in a cloud, for somebody who began by listing the NICs for vfio-pci."""
    guest = lab.guest
    core, customer = MODELS["virtio"][0], MODELS["e1000"][0]
    lab.patch(*lab.site.cables(core, customer))
    lab.configure(lab.site.ports(core, customer), {lab.site: [{}]})
    guest.write("/etc/dpdk/interfaces", f"pci {core.address} vfio-pci")
    guest.shut_down()
    guest.boot(iommu=False)
    try:
        yield "VFIO is refused"
        lab.appliance.systemctl("stop")
        for nic in [core, customer]:
            remedy = remedy_for(lab, f"{nic.address} has no IOMMU")
            guest.sh(remedy.partition("where there is none: ")[2])

        yield "uio is refused"
        refusal = "without an IOMMU, which the user spanwire may not do"
        start_complains(lab, refusal)
        guest.sh(remedy_for(lab, refusal))
        guest.sh("spanwire check")

        yield "uio with the drop-in"
        lab.start(lab.site.ports(core, customer), {lab.site: [{}]})
        lab.wait_until_up()
        lab.site.customers.tcp()
        lab.site.customers.flows()
    finally:
        # The next scenario boots it with its IOMMU.
        guest.sh(f"rm -rf {DROP_INS}; : >/etc/dpdk/interfaces")
        guest.shut_down()

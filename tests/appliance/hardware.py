"""The guest's NICs. Each is in a slot of its own, on a TAP that has its name."""

from dataclasses import dataclass

# The kernel's bonding leaves out a link that has no speed.
VIRTIO = "virtio-net-pci,disable-legacy=on,iommu_platform=on,speed=1000,duplex=full"


@dataclass(frozen=True)
class Nic:
    name: str
    slot: int
    device: str
    queues: int = 1

    @property
    def address(self) -> str:
        return f"0000:00:{self.slot:02x}.0"

    def qemu_arguments(self) -> list[str]:
        tap = f"tap,id={self.name}-tap,ifname={self.name},script=no,downscript=no"
        tap += f",queues={self.queues}" if self.queues > 1 else ",vnet_hdr=off"
        place = f"id={self.name},netdev={self.name}-tap,addr={self.slot:x}"
        mac = f"52:54:00:00:00:{self.slot:02x}"
        return ["-netdev", tap, "-device", f"{self.device},{place},mac={mac},romfile="]


def pair(name: str, slot: int, device: str, queues: int = 1) -> tuple[Nic, Nic]:
    return Nic(f"{name}-0", slot, device, queues), Nic(f"{name}-1", slot + 1, device, queues)


# For DPDK. An igb keeps two more slots, from 0x10 above its own, for its virtual functions.
MODELS = {
    "virtio": pair("virtio", 0x02, VIRTIO),
    "virtio-mq": pair("virtio-mq", 0x04, f"{VIRTIO},mq=on,vectors=6", queues=2),
    "e1000": pair("e1000", 0x06, "e1000"),
    "e1000e": pair("e1000e", 0x08, "e1000e"),
    "vmxnet3": pair("vmxnet3", 0x0E, "vmxnet3"),
    "igb": (Nic("igb-0", 0x0B, "igb"), Nic("igb-1", 0x0D, "igb")),
}

# These stay the kernel's: the router's `interface` ports, and a neighbour's that the guest plays.
INTERFACES = pair("interface", 0x10, VIRTIO)
NEIGHBOR = pair("neighbor", 0x12, VIRTIO)
NEIGHBOR_UPLINK = Nic("uplink", 0x14, VIRTIO)

NICS = [nic for nics in [*MODELS.values(), INTERFACES, NEIGHBOR] for nic in nics]
NICS.append(NEIGHBOR_UPLINK)

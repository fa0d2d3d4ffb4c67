"""Link aggregation, against the guest kernel's bonding in a namespace that plays a switch."""

from collections.abc import Iterator

from hardware import MODELS, NEIGHBOR, NEIGHBOR_UPLINK, Nic
from host import require, until
from lab import Lab
from routers import port
from traffic import frame, send, tag

VLANS = range(100, 116)
LACP = "type bond mode 802.3ad lacp_rate fast miimon 100 xmit_hash_policy layer2+3"


def make_switch(lab: Lab) -> None:
    """It bridges a bond of the neighbour's two NICs to its uplink."""
    lab.guest.sh("modprobe bonding max_bonds=0; ip netns add switch")
    for nic in [*NEIGHBOR, NEIGHBOR_UPLINK]:
        lab.guest.name_interface(nic, nic.name, "switch")
    lab.guest.sh(f"""ip -n switch -batch - <<END
        link add bond0 mtu 1600 {LACP}
        link set {NEIGHBOR[0].name} down
        link set {NEIGHBOR[1].name} down
        link set {NEIGHBOR[0].name} master bond0
        link set {NEIGHBOR[1].name} master bond0
        link add bridge0 up type bridge mcast_snooping 0
        link set bond0 master bridge0 up
        link set {NEIGHBOR_UPLINK.name} master bridge0\nEND""")


def switch_aggregates(lab: Lab, count: int) -> None:
    """Waits until the switch hears that so many members collect and distribute, in one group."""

    def look() -> None:
        state = lab.guest.sh("ip netns exec switch cat /proc/net/bonding/bond0")
        members = [part for part in state.split("Slave Interface")[1:] if "Status: up" in part]
        partners = [int(member.split("port state:")[2].split()[0]) for member in members]
        require([bits & 0x38 for bits in partners] == [0x38] * count, state)
        require(count == 1 or f"Number of ports: {count}" in state, state)

    until(look)


def set_member(lab: Lab, members: tuple[Nic, Nic], index: int, up: bool) -> None:
    lab.guest.set_link(members[index], up)
    lab.guest.set_link(NEIGHBOR[index], up)


def every_pseudowire_carries(lab: Lab, rounds: int = 1, seconds: float = 20) -> None:
    """Each has one flow, which must keep its order."""
    near, far = lab.site.customers.near, lab.site.customers.far
    for source, sink in [(near, far), (far, near)]:
        frames = [frame(vlan - 100, tags=tag(vlan)) for _ in range(rounds) for vlan in VLANS]
        others = send(source, sink, frames, seconds)
        require(all(one[12:14] != b"\x88\x09" for one in others), "LACP reached a customer")


def aggregate(lab: Lab, role: str, model: str) -> Iterator[str]:
    members, single = MODELS[model], MODELS["virtio-mq"][0]
    addresses = [nic.address for nic in members]
    if role == "core":
        name, beyond_switch, beyond_single = "core0", lab.site.remote_end, lab.site.near_end
        ports = port("core0", role="core", members=addresses, mtu=1600) + port(
            "ge1", device=single.address
        )
    else:
        name, beyond_switch, beyond_single = "ge1", lab.site.near_end, lab.site.remote_end
        ports = port("core0", role="core", device=single.address) + port("ge1", members=addresses)
    lab.patch(*zip(members, NEIGHBOR), (NEIGHBOR_UPLINK, beyond_switch), (single, beyond_single))
    lab.appliance.bind(*members, single)

    yield "LACP"
    make_switch(lab)
    lab.start(ports, {lab.site: [{"vlan": vlan} for vlan in VLANS]}, workers=2)
    switch_aggregates(lab, 2)
    lab.wait_until_up(tag(100))
    until(lambda: every_pseudowire_carries(lab, seconds=2))
    shown = lab.appliance.show(f"ports {name}")[0]["members"]
    states = {member["device"]: member["state"] for member in shown}
    require(states == dict.fromkeys(addresses, "distributing"), f"the members are {states}")

    yield "spread and order"
    before = [lab.sent_by(nic) for nic in members]
    every_pseudowire_carries(lab, rounds=16)
    shares = [lab.sent_by(nic) - count for nic, count in zip(members, before)]
    require(min(shares) >= 32, f"the members sent {shares} frames")

    yield "full size"
    lab.site.customers.exchange([frame(vlan - 100, 1500, tag(vlan)) for vlan in VLANS])

    yield "member loss"
    for index in [0, 1]:
        set_member(lab, members, index, False)
        switch_aggregates(lab, 1)
        until(lambda: every_pseudowire_carries(lab, seconds=2))
        set_member(lab, members, index, True)
        switch_aggregates(lab, 2)
        until(lambda: every_pseudowire_carries(lab, seconds=2))

    yield "loss of both"
    for index in [0, 1]:
        set_member(lab, members, index, False)
    lab.appliance.wait_for(f"ports {name}", "down")
    for index in [0, 1]:
        set_member(lab, members, index, True)
    switch_aggregates(lab, 2)
    lab.wait_until_up(tag(100))
    until(lambda: every_pseudowire_carries(lab, seconds=2))

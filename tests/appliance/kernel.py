"""Spanwire beside the stock kernel's VLAN devices, bonds, MPLS routing and PPP."""

from collections.abc import Iterator

from aggregation import LACP, make_switch, set_member, switch_aggregates
from hardware import INTERFACES, MODELS, NEIGHBOR, NEIGHBOR_UPLINK
from host import require, until
from lab import Lab
from routers import port
from traffic import frame, send, tag

EXAMPLES = "/usr/share/doc/spanwire/host"


def use_as_core(lab: Lab, interface: str) -> None:
    lab.guest.sh(f"""
        ip address add 10.0.0.1/30 dev {interface}
        ip route add {lab.site.remote.router_id} via 10.0.0.2
    """)


def vlan_devices(lab: Lab) -> Iterator[str]:
    lab.patch(*lab.site.cables(*INTERFACES))
    lab.guest.name_interface(INTERFACES[0], "lab0")
    lab.guest.name_interface(INTERFACES[1], "lab1")
    lab.guest.sh("""
        ip link add link lab0 name lab0.300 up type vlan id 300
        ip link add link lab1 name lab1.100 up type vlan id 100
    """)
    use_as_core(lab, "lab0.300")

    yield "LDP"
    here = port("core0", role="core", interface="lab0.300") + port("ge1", interface="lab1.100")
    there = port("core0", role="core", interface="eth0", vlan=300) + port("ge1", interface="eth1")
    lab.start(here, {lab.site: [{}]}, remote_ports=there)
    try:
        until(lambda: lab.site.remote.address("core0"))
        lab.site.remote.wait_for("pseudowires", "up")
        lab.appliance.wait_for("pseudowires", "up")

        # The device takes its own tag off, and leaves a second one alone.
        yield "frames"
        near, far = lab.site.customers.near, lab.site.customers.far
        bare = [frame(0), frame(1, 1500), frame(2, 1500, tag(7))]
        tagged = [one[:12] + tag(100) + one[12:] for one in bare]
        until(lambda: send(near, far, tagged, seconds=2, expected=bare))
        send(far, near, bare, expected=tagged)

        yield "link loss"
        lab.guest.set_link(INTERFACES[1], False)
        lab.site.remote.wait_for("pseudowires", "down")
    finally:
        lab.site.remote.stop()
        lab.site.remote.namespace.sh("ip link delete core0")


def bond_device(lab: Lab, role: str) -> Iterator[str]:
    single = MODELS["virtio"][0]
    if role == "core":
        beyond_switch, beyond_single = lab.site.remote_end, lab.site.near_end
        tables = port("core0", role="core", interface="bond0") + port("ge1", device=single.address)
    else:
        beyond_switch, beyond_single = lab.site.near_end, lab.site.remote_end
        tables = port("core0", role="core", device=single.address) + port("ge1", interface="bond0")
    lab.patch(*zip(INTERFACES, NEIGHBOR), (NEIGHBOR_UPLINK, beyond_switch), (single, beyond_single))
    lab.appliance.bind(single)
    make_switch(lab)
    lab.guest.sh(f"ip link add bond0 mtu 1600 up {LACP}")
    for index, nic in enumerate(INTERFACES):
        lab.guest.name_interface(nic, f"lab{index}")
        lab.guest.sh(f"ip link set lab{index} down; ip link set lab{index} master bond0")
    if role == "core":
        use_as_core(lab, "bond0")

    yield "LDP"
    lab.start(tables, {lab.site: [{}]})
    switch_aggregates(lab, 2)
    lab.wait_until_up()
    yield "traffic"
    lab.site.customers.tcp()
    lab.site.customers.flows()
    lab.site.customers.full_size(1500)
    yield "member loss"
    set_member(lab, INTERFACES, 0, False)
    switch_aggregates(lab, 1)
    lab.site.customers.wait_until_joined(flows=16)


P_ROUTER = """
interface lo
 ip address 198.51.100.3/32
 ip ospf area 0
interface west
 ip address 10.0.0.2/30
 ip ospf area 0
 ip ospf network point-to-point
interface east
 ip address 10.0.1.1/30
ip route 198.51.100.2/32 10.0.1.2
router ospf
 redistribute static
exit
mpls ldp
 router-id 198.51.100.3
 address-family ipv4
  discovery transport-address 198.51.100.3
  interface west
  exit
  interface east
"""


def p_router(lab: Lab) -> Iterator[str]:
    """Linux switches the labels, and FRR signals them. The appliance has the manual's FRR too."""
    guest = lab.guest
    core, customer = MODELS["virtio"]
    lab.patch(
        (core, NEIGHBOR[0]), (NEIGHBOR_UPLINK, lab.site.remote_end), (customer, lab.site.near_end)
    )
    lab.appliance.bind(core, customer)
    lab.site.remote.address("eth0", link=1)
    lab.site.remote.namespace.sh("ip route replace 198.51.100.3 via 10.0.1.1")

    guest.sh("modprobe -a mpls_router mpls_iptunnel; ip netns add p; ip -n p link set lo up")
    guest.name_interface(NEIGHBOR[0], "west", "p")
    guest.name_interface(NEIGHBOR_UPLINK, "east", "p")
    guest.write("/etc/frr/p/frr.conf", P_ROUTER)
    try:
        yield "OSPF and LDP"
        guest.sh(f"""
            ip netns exec p sysctl net.ipv4.ip_forward=1 net.mpls.platform_labels=1048575 \\
                net.mpls.conf.west.input=1 net.mpls.conf.east.input=1
            install -d -o frr -g frr /run/frr /run/frr/p
            touch /etc/frr/p/vtysh.conf
            for daemon in zebra staticd ospfd ldpd; do
                systemd-run -u lab-$daemon -p Type=forking --collect \\
                    ip netns exec p /usr/lib/frr/$daemon -d -N p
            done
            vtysh -N p -b

            mv /etc/systemd/network/50-core0.network /root
            networkctl reload
            sed -i s/ospfd=no/ospfd=yes/ /etc/frr/daemons
            cp {EXAMPLES}/frr.conf /etc/frr
            systemctl start frr
        """)
        # OSPF wants the same MTU at both ends.
        narrow = port("core0", role="core", device=core.address, mtu=1600)
        lab.start(narrow + port("ge1", device=customer.address), {lab.site: [{}]})
        lab.wait_until_up()
        for router in [lab.appliance, lab.site.remote]:
            stack = router.show("pseudowires")[0]["label_stack"]
            require(len(stack) == 2, f"{router.router_id} sends under the labels {stack}")
        yield "traffic"
        lab.site.customers.tcp()
        lab.site.customers.flows()
        lab.site.customers.full_size(1500)
    finally:
        guest.sh(f"cp {EXAMPLES}/50-core0.network /etc/systemd/network; networkctl reload")


def ppp(lab: Lab) -> Iterator[str]:
    """Two pppd negotiate with each other, each on a UART that leads to a PE."""
    core = MODELS["virtio"][0]
    lab.patch((core, lab.site.remote_end))
    lab.appliance.bind(core)
    here = port("core0", role="core", device=core.address)
    here += port("ge1", media="ppp", tty="/dev/ttyS1", speed=115200)
    there = port("core0", role="core", interface="eth0")
    there += port("ge1", media="ppp", tty=str(lab.guest.serial_line))

    yield "LDP"
    lab.start(here, {lab.site: [{"type": "ppp"}]}, remote_ports=there)
    lab.site.remote.wait_for("pseudowires", "up")
    lab.appliance.wait_for("pseudowires", "up")

    yield "LCP and IPCP"
    for name, tty, addresses in [("near", 2, "192.0.2.1:192.0.2.2"), ("far", 3, "noipdefault")]:
        lab.guest.sh(f"""
            modprobe ppp_async
            ip netns add {name}
            systemd-run -u lab-{name} --collect ip netns exec {name} \\
                pppd /dev/ttyS{tty} 115200 nodetach local nocrtscts noauth persist {addresses}
        """)
    until(lambda: lab.guest.sh("ip netns exec far ping -c 1 -W 2 192.0.2.1"))
    yield "full size"
    lab.guest.sh("ip netns exec near ping -c 3 -w 30 -M do -s 1472 -p 7e7d11 192.0.2.2")

"""What every model of NIC must do, as a core port and as a customer's."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from hardware import MODELS, Nic
from host import require, until
from lab import Lab
from manual import reboot
from routers import port
from sites import Site

# Of a core port's MTU: the label, the control word, and the customer's header with two tags.
OVERHEAD = 4 + 4 + 14 + 8

# The first release did not forward on these with more workers, so there is nothing to upgrade.
MOST_AT_FIRST = {"virtio-mq": 1, "e1000": 1, "vmxnet3": 2}

QUICK_BINDING = "/etc/systemd/system/dpdk.service.d/quick.conf"

# A core NIC and a customer's, for each site.
Pairs = dict[Site, tuple[Nic, Nic]]


def try_models(lab: Lab, models: list[str], workers: int) -> Iterator[str]:
    pairs = {site: MODELS[site.name] for site in lab.sites if site.name in models}
    connect(lab, pairs)
    lab.appliance.bind(*(nic for pair in pairs.values() for nic in pair))

    able = {site: pairs[site] for site in pairs if workers <= MOST_AT_FIRST.get(site.name, workers)}
    if able:
        yield "upgrade"
        upgrade(lab, able, workers)

    yield "LDP"
    lab.start(ports(pairs), {site: [{}] for site in pairs}, workers)
    lab.wait_until_up()
    yield "TCP"
    for site in pairs:
        site.customers.tcp()
    yield "64 flows"
    for site in pairs:
        site.customers.flows()
    yield "link loss"
    lose_links(lab, pairs)
    yield "kill -9"
    with undisturbed(pairs):
        kill(lab, "spanwire-control")
        wait_for_sessions(lab, pairs)
    kill(lab, "spanwire-dataplane")
    lab.wait_until_up()
    yield "stop"
    lab.appliance.systemctl("stop", "spanwire-dataplane")
    lab.require_peers_told()
    lab.appliance.systemctl("start")
    lab.wait_until_up()
    yield "reboot"
    # With so many NICs, dpdk.service alone would take minutes.
    lab.guest.write(
        QUICK_BINDING, "[Unit]\nRequiresMountsFor=/mnt\n[Service]\nExecStartPre=/mnt/bind"
    )
    reboot(lab)
    lab.guest.sh(f"rm {QUICK_BINDING}")
    for site in pairs:
        site.customers.flows()
    yield from frame_sizes(lab, pairs, workers)


def ports(pairs: Pairs) -> str:
    return "".join(site.ports(*pair) for site, pair in pairs.items())


def connect(lab: Lab, pairs: Pairs) -> None:
    """Cables each site, and gives its twin an address as the manual's example does the first's."""
    lab.patch(*(cable for site, pair in pairs.items() for cable in site.cables(*pair)))
    script = "cd /etc/systemd/network\n"
    for site in pairs.keys() - {lab.site}:
        changes = f"s/core0/{site.core_port}/; s/=10.0/=10.{site.number}/"
        changes += f"; s/{lab.site.remote.router_id}/{site.remote.router_id}/"
        script += f"sed '{changes}' 50-core0.network >50-{site.core_port}.network\n"
    lab.guest.sh(f"{script}networkctl reload")


@contextmanager
def undisturbed(pairs: Pairs) -> Iterator[None]:
    with ExitStack() as stack:
        for site in pairs:
            stack.enter_context(site.customers.undisturbed())
        yield


def wait_for_sessions(lab: Lab, pairs: Pairs) -> None:
    def look() -> None:
        ready = [one for one in lab.appliance.show("neighbors") if one["end_of_lib"]]
        require(len(ready) == len(pairs), f"{len(ready)} of {len(pairs)} LDP sessions are up")

    until(look)


def upgrade(lab: Lab, pairs: Pairs, workers: int) -> None:
    appliance = lab.appliance
    appliance.install("earlier")
    lab.start(ports(pairs), {site: [{}] for site in pairs}, workers)
    lab.wait_until_up()
    site = next(iter(pairs))
    circuit = f"--type ethernet --port {site.customer_port} --vlan 7"
    appliance.spanwire(f"add pseudowire kept {circuit} --id 7 --peer {site.remote.router_id}")

    dataplane, control = appliance.pid("spanwire-dataplane"), appliance.pid("spanwire-control")
    with undisturbed(pairs):
        appliance.install("new")
        wait_for_sessions(lab, pairs)
    require(appliance.pid("spanwire-dataplane") == dataplane, "the dataplane was restarted")
    require(appliance.pid("spanwire-control") != control, "the control process was not restarted")
    appliance.spanwire("delete kept")
    lab.wait_until_up()


def lose_links(lab: Lab, pairs: Pairs) -> None:
    for _, customer in pairs.values():
        lab.guest.set_link(customer, False)
    for site in pairs:
        site.remote.wait_for("pseudowires", "down")
    for _, customer in pairs.values():
        lab.guest.set_link(customer, True)
    lab.wait_until_up()

    for core, _ in pairs.values():
        lab.guest.set_link(core, False)
    for site in pairs:
        lab.appliance.wait_for(f"ports {site.core_port}", "down")
    lab.appliance.wait_for("pseudowires", "down")
    for core, _ in pairs.values():
        lab.guest.set_link(core, True)
    lab.wait_until_up()


def kill(lab: Lab, unit: str) -> None:
    killed = lab.appliance.pid(unit)
    lab.guest.sh(f"kill -9 {killed}")
    until(lambda: require(lab.appliance.pid(unit) not in [0, killed], f"{unit} stays dead"))
    lab.guest.sh(f"until systemctl -q is-active {unit}; do sleep 1; done")


def frame_sizes(lab: Lab, pairs: Pairs, workers: int) -> Iterator[str]:
    shown = {one["name"]: one["mtu"] for one in lab.appliance.show("ports")}
    for site in pairs:
        twin = int(lab.guest.sh(f"cat /sys/class/net/{site.core_port}/mtu"))
        require(twin == shown[site.core_port], f"{site.name}'s twin has the MTU {twin}: {shown}")

    yield "tags"
    exact = ""
    for site, (core, customer) in pairs.items():
        exact += port(site.core_port, role="core", device=core.address, mtu=1500 + OVERHEAD)
        exact += port(site.customer_port, device=customer.address, mtu=1500)
    carry(lab, exact, dict.fromkeys(pairs, 1500), workers)

    yield f"core MTUs ({' '.join(f'{site.name} {shown[site.core_port]}' for site in pairs)})"
    carry(lab, ports(pairs), {site: shown[site.core_port] - OVERHEAD for site in pairs}, workers)

    # What fills a customer's port needs a wider core. virtio's is as wide as any can be.
    widest = [*MODELS["virtio"], *MODELS["virtio-mq"]]
    narrow = [site for site in pairs if not site.name.startswith("virtio")]
    if narrow:
        mtus = {site: min(shown[site.customer_port], 9600 - OVERHEAD) for site in narrow}
        yield f"customer MTUs ({' '.join(f'{site.name} {mtu}' for site, mtu in mtus.items())})"
        widened = {site: (core, pairs[site][1]) for site, core in zip(narrow, widest)}
        connect(lab, widened)
        lab.appliance.bind(*(core for core, _ in widened.values()))
        carry(lab, ports(widened), mtus, workers)


def carry(lab: Lab, tables: str, mtus: dict[Site, int], workers: int) -> None:
    lab.start(tables, {site: [{"mtu": mtu}] for site, mtu in mtus.items()}, workers)
    lab.wait_until_up()
    for site, mtu in mtus.items():
        site.customers.full_size(mtu)

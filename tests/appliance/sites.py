"""What lies around one core port and one customer's port of the appliance.

    near customer ── appliance (the guest) ── remote PE ── far customer

There is a site for each model of NIC, so that one slow start or reboot serves them all.
"""

from pathlib import Path

from hardware import Nic
from host import Namespace
from routers import RemotePe, port
from traffic import Customer, Customers

Cable = tuple[Nic | str, Nic | str]

# More than any port allows.
WIDE = 9700


class Site:
    def __init__(self, folder: Path, number: int, name: str) -> None:
        self.number = number
        self.name = name
        # The appliance's ports.
        self.core_port = f"core{number}"
        self.customer_port = f"ge{number + 1}"
        # Where cables to the near customer and to the remote PE begin.
        self.near_end = f"near{number}"
        self.remote_end = f"remote{number}"

        self.namespaces = [
            Namespace(f"{folder.name}-{part}{number}") for part in ["near", "remote", "far"]
        ]
        near, remote, far = self.namespaces
        self.remote = RemotePe(folder, remote, number)
        self.customers = Customers(
            Customer(f"{name}'s near customer", near, "192.0.2.1"),
            Customer(f"{name}'s far customer", far, "192.0.2.2"),
        )

    def build(self, wiring: Namespace) -> None:
        for namespace in self.namespaces:
            namespace.create()
        near, remote, far = self.namespaces
        veth(near, "eth0", wiring, self.near_end)
        veth(remote, "eth0", wiring, self.remote_end)
        veth(far, "eth0", remote, "eth1")
        remote.sh(f"ip address add {self.remote.router_id}/32 dev lo")
        self.remote.address("eth0")
        for customer in [self.customers.near, self.customers.far]:
            customer.namespace.sh(f"""
                ip address add {customer.address}/32 dev eth0
                ip route add 192.0.2.0/30 dev eth0 mtu 1500
            """)

    def cables(self, core: Nic, customer: Nic) -> list[Cable]:
        return [(core, self.remote_end), (customer, self.near_end)]

    def ports(self, core: Nic, customer: Nic) -> str:
        """The appliance's, with nothing but defaults."""
        facing_core = port(self.core_port, role="core", device=core.address)
        return facing_core + port(self.customer_port, device=customer.address)


def veth(here: Namespace, name: str, there: Namespace, peer: str) -> None:
    here.sh(f"ip link add {name} mtu {WIDE} up type veth peer name {peer} netns {there.name}")
    there.sh(f"ip link set {peer} mtu {WIDE} up")

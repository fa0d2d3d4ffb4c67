"""The whole lab. Every link ends in one namespace, where a scenario patches them together."""

from pathlib import Path

from guest import Guest
from hardware import MODELS, NICS, Nic
from host import Namespace, run
from routers import REMOTE_PORTS, UNITS, Appliance, Keys, pseudowires, table
from sites import WIDE, Cable, Site


class Lab:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._wiring = Namespace(f"{folder.name}-wiring")
        self.guest = Guest(folder, self._wiring)
        self.appliance = Appliance(self.guest)
        self.sites = [Site(folder, number, model) for number, model in enumerate(MODELS)]
        # The one that the manual describes, which is all that most scenarios need.
        self.site = self.sites[0]
        self._in_use = [self.site]

    def supply(self, package: Path, earlier: Path) -> None:
        """Puts the packages in the guest's /mnt, and the new one's programs on the remote PEs."""
        share = self.folder / "share"
        share.mkdir(exist_ok=True)
        run("cp", package, share / "new.deb")
        run("cp", earlier, share / "earlier.deb")
        run("cp", Path(__file__).with_name("bind"), share)
        (share / "md5sums").write_text(run("dpkg-deb", "--info", package, "md5sums"))
        run("dpkg-deb", "--extract", package, self.folder / "programs")

    def build(self, image: Path) -> None:
        run("cp", image / "disk", image / "kernel", image / "initrd", self.folder)
        self._wiring.create()
        for nic in NICS:
            queues = "multi_queue" if nic.queues > 1 else ""
            self._wiring.sh(f"ip tuntap add {nic.name} mode tap {queues}")
            self._wiring.sh(f"ip link set {nic.name} mtu {WIDE} up")
        for site in self.sites:
            site.build(self._wiring)

    def dismantle(self) -> None:
        self.guest.pull_plug()
        self._wiring.delete()
        for site in self.sites:
            for namespace in site.namespaces:
                namespace.delete()
        run("rm", "-rf", self.folder)

    def patch(self, *cables: Cable) -> None:
        """Replaces the cabling. Unlike a bridge, a cable passes LACP too."""
        script = ["for end in $(ls /sys/class/net); do tc qdisc delete dev $end ingress || :; done"]
        for cable in cables:
            one, other = (end.name if isinstance(end, Nic) else end for end in cable)
            for source, sink in [(one, other), (other, one)]:
                script.append(f"tc qdisc add dev {source} ingress")
                redirect = f"u32 match u32 0 0 action mirred egress redirect dev {sink}"
                script.append(f"tc filter add dev {source} ingress {redirect}")
        self._wiring.sh("\n".join(script))

    def sent_by(self, nic: Nic) -> int:
        return int(self._wiring.sh(f"cat /sys/class/net/{nic.name}/statistics/rx_packets"))

    def configure(self, tables: str, services: dict[Site, list[Keys]], workers: int = 1) -> None:
        """Writes the appliance's file. `services` has each site's pseudowires."""
        text = f'router-id = "{self.appliance.router_id}"\n{tables}'
        text += table("dataplane", workers=[0, 1, 2][-workers:], idle="sleep")
        text += table("ldp", interfaces=[site.core_port for site in services])
        for site, wanted in services.items():
            text += pseudowires(wanted, site.customer_port, site.remote.router_id)
        self.guest.write("/etc/spanwire/spanwire.toml", text)

    def start(
        self,
        ports: str,
        services: dict[Site, list[Keys]],
        workers: int = 1,
        remote_ports: str = REMOTE_PORTS,
    ) -> None:
        """Starts the appliance and those sites' remote PEs afresh."""
        self.stop_remotes()
        self.configure(ports, services, workers)
        self.guest.sh(f"systemctl stop {UNITS}; rm -f /var/lib/spanwire/*; systemctl start {UNITS}")
        self._in_use = list(services)
        for site, wanted in services.items():
            site.remote.start(remote_ports, wanted)

    def wait_until_up(self, tags: bytes = b"") -> None:
        for site in self._in_use:
            site.remote.wait_for("pseudowires", "up")
        self.appliance.wait_for("pseudowires", "up")
        for site in self._in_use:
            site.customers.wait_until_joined(tags)

    def require_peers_told(self) -> None:
        """Their links stay up, so peers that are not told find out only after 45 s."""
        for site in self._in_use:
            site.remote.wait_for("pseudowires", "down", seconds=3)

    def stop_remotes(self) -> None:
        for site in self.sites:
            site.remote.stop()

    def tidy(self) -> None:
        """Undoes what any scenario may have left."""
        self.stop_remotes()
        self.site.remote.address("eth0")
        for nic in NICS:
            self.guest.set_link(nic, True)
        self.guest.sh(f"""
            systemctl stop {UNITS} frr 'lab-*'
            cmp -s /var/lib/dpkg/info/spanwire.md5sums /mnt/md5sums || dpkg -i /mnt/new.deb
            # A namespace would keep its NICs for as long as a closed connection lingers.
            for namespace in $(ls /run/netns 2>/dev/null); do
                for link in $(ip netns exec $namespace ls /sys/class/net); do
                    if ip netns exec $namespace test -e /sys/class/net/$link/device; then
                        ip -n $namespace link set $link netns 1
                    fi
                done
            done
            ip -all netns delete
            for link in core{{0..5}} bond0 lab0.300 lab1.100; do
                if [ -e /sys/class/net/$link ]; then ip link delete $link; fi
            done
        """)

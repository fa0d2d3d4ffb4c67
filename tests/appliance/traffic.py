"""What the customers send each other."""

import random
import socket
import struct
import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass

from host import PATIENCE, Failure, Namespace, require, until

SOL_PACKET = 263
PACKET_AUXDATA = 8
TP_STATUS_VLAN_VALID = 0x10
ETH_P_ALL = 3
SO_RCVBUFFORCE = 33

ONE_TAG = bytes.fromhex("8100 0064")
TWO_TAGS = bytes.fromhex("8100 00c8 8100 0064")
SERVICE_TAGS = bytes.fromhex("88a8 00c8 8100 0064")


def tag(vlan: int) -> bytes:
    return struct.pack("!HH", 0x8100, vlan)


def frame(flow: int = 0, size: int = 100, tags: bytes = b"") -> bytes:
    """A UDP datagram like no other, of `size` bytes from its IP header on, to nobody's address."""
    addresses = bytes([192, 0, 2, 64 + flow, 192, 0, 2, 200])
    ip = struct.pack("!HHIBB", 0x4500, size, 0, 64, 17)
    total = sum(struct.unpack("!9H", ip + addresses))
    checksum = struct.pack("!H", 0xFFFF - total % 0xFFFF)
    udp = struct.pack("!4H", 10000 + 37 * flow, 9, size - 20, 0)
    macs = bytes([2, 0, 0, 0, 1, flow, 2, 0, 0, 0, 2, flow])
    return macs + tags + b"\x08\x00" + ip + checksum + addresses + udp + random.randbytes(size - 28)


@dataclass(frozen=True)
class Customer:
    name: str
    namespace: Namespace
    address: str

    def packet_socket(self) -> socket.socket:
        opened = self.namespace.socket(socket.AF_PACKET, socket.SOCK_RAW)
        opened.setsockopt(SOL_PACKET, PACKET_AUXDATA, 1)
        opened.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 8 << 20)
        opened.bind(("eth0", ETH_P_ALL))
        return opened


def receive(listener: socket.socket) -> bytes:
    """The next frame, with the outer tag that the kernel has taken off."""
    data, ancillary, _, _ = listener.recvmsg(16384, 64)
    status, tci, tpid = struct.unpack("I12xHH", ancillary[0][2])
    if status & TP_STATUS_VLAN_VALID:
        return data[:12] + struct.pack("!HH", tpid, tci) + data[12:]
    return data


def send(
    source: Customer,
    sink: Customer,
    frames: list[bytes],
    seconds: float = 20,
    expected: list[bytes] | None = None,
) -> list[bytes]:
    """All must arrive, unchanged or as expected, and each flow in order. Gives what else came."""
    awaited = list(expected or frames)
    others = []
    with source.packet_socket() as sender, sink.packet_socket() as listener:
        for one in frames:
            sender.send(one)
        deadline = time.monotonic() + seconds
        while awaited:
            listener.settimeout(max(deadline - time.monotonic(), 0.001))
            try:
                arrived = receive(listener)
            except TimeoutError:
                sizes = sorted({len(one) for one in awaited})
                lost = f"{len(awaited)} of {len(frames)} frames, of {sizes} bytes,"
                raise Failure(f"{lost} from {source.name} were lost") from None
            if arrived not in awaited:
                others.append(arrived)
                continue
            oldest = next(one for one in awaited if one[:12] == arrived[:12])
            require(arrived == oldest, f"a flow from {source.name} lost its order")
            awaited.remove(arrived)
    return others


class Customers:
    """The near one is the appliance's."""

    def __init__(self, near: Customer, far: Customer) -> None:
        self.near = near
        self.far = far

    def exchange(self, frames: list[bytes]) -> None:
        send(self.near, self.far, frames)
        send(self.far, self.near, frames)

    def wait_until_joined(self, tags: bytes = b"", flows: int = 1) -> None:
        def probe() -> None:
            for source, sink in [(self.near, self.far), (self.far, self.near)]:
                send(source, sink, [frame(flow, tags=tags) for flow in range(flows)], seconds=1)

        until(probe)

    @contextmanager
    def undisturbed(self) -> Iterator[None]:
        """Frames cross in both directions meanwhile, and none may be lost."""
        done = threading.Event()

        def keep_sending() -> None:
            while not done.wait(0.2):
                self.exchange([frame()])

        with ThreadPoolExecutor() as threads:
            sending = threads.submit(keep_sending)
            try:
                yield
            finally:
                done.set()
            sending.result()

    def flows(self) -> None:
        self.exchange([frame(flow) for _ in range(3) for flow in range(64)])

    def full_size(self, mtu: int) -> None:
        """Tags do not count towards an MTU."""
        every_kind = [b"", ONE_TAG, TWO_TAGS, SERVICE_TAGS]
        self.exchange([frame(flow, mtu, tags) for flow, tags in enumerate(every_kind)])

    def tcp(self) -> None:
        for one in [self.near, self.far]:
            one.namespace.sh("ip neighbour flush dev eth0")
        with (
            self.far.namespace.socket(socket.AF_INET, socket.SOCK_STREAM) as server,
            self.near.namespace.socket(socket.AF_INET, socket.SOCK_STREAM) as client,
        ):
            server.bind((self.far.address, 0))
            server.listen()
            client.settimeout(PATIENCE)
            try:
                client.connect(server.getsockname())
                with server.accept()[0] as accepted:
                    accepted.settimeout(PATIENCE)
                    stream(client, accepted)
                    stream(accepted, client)
            except OSError as error:
                raise Failure(f"TCP from {self.near.name}: {error}") from None


def stream(source: socket.socket, sink: socket.socket) -> None:
    sent = random.randbytes(1 << 20)
    with ThreadPoolExecutor() as threads, sink.makefile("rb") as arriving:
        threads.submit(source.sendall, sent)
        require(arriving.read(len(sent)) == sent, "a TCP stream was changed on its way")

//! Keeps what arrives on an interface from the kernel's own stack.
//!
//! A packet socket only gets copies: without this, a customer could ARP for and reach any of the
//! router's addresses. Packet sockets, ours and tcpdump's, are served before traffic control, so
//! an ingress filter that drops everything hides the frames from the stack alone.

use std::io::{self, Read};

use libc::c_int;
use socket2::{Domain, Protocol, Socket, Type};

/// The filter. It is removed on drop; one left by a killed process is replaced.
#[derive(Debug)]
pub(crate) struct Isolation {
    index: c_int,
}

const KIND: u16 = 1;
const OPTIONS: u16 = 2;
const INGRESS: u32 = 0xffff_fff2;
/// The filter's priority in the high half, and "every protocol" in the low.
const PRIORITY_AND_PROTOCOL: u32 = 0x8847 << 16 | 3u16.to_be() as u32;

impl Isolation {
    pub(crate) fn apply(index: c_int) -> io::Result<Self> {
        const CLSACT: [u32; 3] = [0xffff_0000, 0xffff_fff1, 0];
        let create = libc::NLM_F_CREATE;
        let kind = attribute(KIND, b"clsact\0");
        match request(libc::RTM_NEWQDISC, create | libc::NLM_F_EXCL, index, CLSACT, &kind) {
            Err(error) if error.kind() != io::ErrorKind::AlreadyExists => return Err(error),
            _ => {}
        }
        // Classic BPF, one instruction, as a direct action: `return TC_ACT_SHOT`.
        let program = [&6u16.to_ne_bytes()[..], &[0, 0], &2u32.to_ne_bytes()].concat();
        let (length, operations, flags) = (4, 5, 8);
        let options = [
            attribute(length, &1u16.to_ne_bytes()),
            attribute(operations, &program),
            attribute(flags, &1u32.to_ne_bytes()),
        ];
        let attributes =
            [attribute(KIND, b"bpf\0"), attribute(OPTIONS, &options.concat())].concat();
        let filter = [1, INGRESS, PRIORITY_AND_PROTOCOL];
        request(libc::RTM_NEWTFILTER, create | libc::NLM_F_REPLACE, index, filter, &attributes)?;
        Ok(Self { index })
    }
}

impl Drop for Isolation {
    fn drop(&mut self) {
        // It fails when the interface has gone, and the filter with it.
        let _ =
            request(libc::RTM_DELTFILTER, 0, self.index, [0, INGRESS, PRIORITY_AND_PROTOCOL], &[]);
    }
}

fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let length = u16::try_from(4 + value.len()).unwrap_or(u16::MAX);
    let mut bytes = [&length.to_ne_bytes()[..], &kind.to_ne_bytes(), value].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

/// Sends a `struct tcmsg`, whose handle, parent and info are `place`, and waits for the verdict.
fn request(
    kind: u16,
    flags: c_int,
    index: c_int,
    place: [u32; 3],
    attributes: &[u8],
) -> io::Result<()> {
    let flags =
        u16::try_from(flags | libc::NLM_F_REQUEST | libc::NLM_F_ACK).map_err(io::Error::other)?;
    let length = u32::try_from(36 + attributes.len()).map_err(io::Error::other)?;
    let message = [
        &length.to_ne_bytes()[..],
        &kind.to_ne_bytes(),
        &flags.to_ne_bytes(),
        &[0; 12],
        &index.to_ne_bytes(),
        &place.map(u32::to_ne_bytes).concat(),
        attributes,
    ];
    let protocol = Protocol::from(libc::NETLINK_ROUTE);
    let mut socket = Socket::new(Domain::from(libc::AF_NETLINK), Type::RAW, Some(protocol))?;
    socket.send(&message.concat())?;
    let mut answer = [0; 20];
    socket.read_exact(&mut answer)?;
    let [.., a, b, c, d] = answer;
    match c_int::from_ne_bytes([a, b, c, d]) {
        0 => Ok(()),
        error => Err(io::Error::from_raw_os_error(-error)),
    }
}

//! Keeps an interface and the kernel's own stack apart.
//!
//! A packet socket only gets copies: without this, a customer could ARP for and reach any of the
//! router's addresses. Packet sockets, ours and tcpdump's, are served before traffic control, so
//! an ingress filter that drops everything hides the frames from the stack alone. An egress filter
//! drops what the host itself sends, such as IPv6's solicitations.

use std::io::{self, Read};

use libc::c_int;
use socket2::{Domain, Protocol, Socket, Type};
use spanwire_model::MacAddress;

/// The socket mark of the frames that we send.
pub(super) const OWN_MARK: u32 = 0x8847_0000;

/// How the egress filter tells our frames from the host's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ours {
    Marked,
    /// A DPDK driver's socket cannot be marked.
    NotFrom(MacAddress),
    /// That driver sends from the interface's own address, too.
    Indistinguishable,
}

/// The filters. They are removed on drop; those left by a killed process are replaced.
#[derive(Debug)]
pub(crate) struct Isolation {
    index: c_int,
    /// The qdisc is an `ingress`, which somebody else added, and not a `clsact`.
    ingress_only: bool,
}

const KIND: u16 = 1;
const OPTIONS: u16 = 2;
const INGRESS: u32 = 0xffff_fff2;
const EGRESS: u32 = 0xffff_fff3;
/// The filter's priority in the high half, and "every protocol" in the low.
const PRIORITY_AND_PROTOCOL: u32 = 0x8847 << 16 | 3u16.to_be() as u32;

/// Classic BPF: the operation, how far to jump if true and if false, and the operand.
type Instruction = (u16, u8, u8, u32);

const LOAD_WORD: u16 = 0x20;
const LOAD_HALF: u16 = 0x28;
const IF_EQUAL: u16 = 0x15;
/// `TC_ACT_SHOT`, and `TC_ACT_UNSPEC`, which leaves the frame to any further filter.
const DROP: Instruction = (0x06, 0, 0, 2);
const PASS: Instruction = (0x06, 0, 0, u32::MAX);

impl Ours {
    fn program(self) -> Vec<Instruction> {
        const MARK: u32 = (libc::SKF_AD_OFF + libc::SKF_AD_MARK).cast_unsigned();
        match self {
            Self::Indistinguishable => vec![PASS],
            Self::Marked => vec![(LOAD_WORD, 0, 0, MARK), (IF_EQUAL, 1, 0, OWN_MARK), DROP, PASS],
            Self::NotFrom(MacAddress([a, b, c, d, e, f])) => vec![
                (LOAD_WORD, 0, 0, 6),
                (IF_EQUAL, 0, 3, u32::from_be_bytes([a, b, c, d])),
                (LOAD_HALF, 0, 0, 10),
                (IF_EQUAL, 0, 1, u32::from_be_bytes([0, 0, e, f])),
                DROP,
                PASS,
            ],
        }
    }
}

impl Isolation {
    /// With no filter put in yet.
    pub(crate) fn new(index: c_int) -> Self {
        Self { index, ingress_only: false }
    }

    /// Puts the filters in, or puts them in again with no moment at which they are missing.
    pub(crate) fn apply(&mut self, ours: Ours) -> io::Result<()> {
        const CLSACT: [u32; 3] = [0xffff_0000, 0xffff_fff1, 0];
        let qdisc = |flags| {
            request(libc::RTM_NEWQDISC, flags, self.index, CLSACT, &attribute(KIND, b"clsact\0"))
        };
        self.ingress_only = match qdisc(libc::NLM_F_CREATE | libc::NLM_F_EXCL) {
            Ok(()) => false,
            // A change that names another kind is refused.
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => qdisc(0).is_err(),
            Err(error) => return Err(error),
        };
        if !self.ingress_only {
            self.set_filter(EGRESS, &ours.program())?;
        }
        self.set_filter(INGRESS, &[DROP])
    }

    /// False if somebody has removed a filter.
    pub(crate) fn is_in_place(&self) -> bool {
        [INGRESS, EGRESS].into_iter().all(|direction| {
            let filter = [1, direction, PRIORITY_AND_PROTOCOL];
            request(libc::RTM_GETTFILTER, 0, self.index, filter, &[]).is_ok()
        })
    }

    /// Whether the host's own frames still go out.
    pub(crate) fn is_ingress_only(&self) -> bool {
        self.ingress_only
    }

    fn set_filter(&self, direction: u32, program: &[Instruction]) -> io::Result<()> {
        const LENGTH: u16 = 4;
        const OPERATIONS: u16 = 5;
        const FLAGS: u16 = 8;
        const DIRECT_ACTION: u32 = 1;
        let encode = |&(operation, yes, no, operand): &Instruction| {
            [&operation.to_ne_bytes()[..], &[yes, no], &operand.to_ne_bytes()].concat()
        };
        let options = [
            attribute(
                LENGTH,
                &u16::try_from(program.len()).map_err(io::Error::other)?.to_ne_bytes(),
            ),
            attribute(OPERATIONS, &program.iter().flat_map(encode).collect::<Vec<_>>()),
            attribute(FLAGS, &DIRECT_ACTION.to_ne_bytes()),
        ];
        let attributes =
            [attribute(KIND, b"bpf\0"), attribute(OPTIONS, &options.concat())].concat();
        let flags = libc::NLM_F_CREATE | libc::NLM_F_REPLACE;
        let filter = [1, direction, PRIORITY_AND_PROTOCOL];
        request(libc::RTM_NEWTFILTER, flags, self.index, filter, &attributes)
    }
}

impl Drop for Isolation {
    fn drop(&mut self) {
        for direction in [INGRESS, EGRESS] {
            // It fails when the interface has gone, and the filter with it.
            let filter = [0, direction, PRIORITY_AND_PROTOCOL];
            let _ = request(libc::RTM_DELTFILTER, 0, self.index, filter, &[]);
        }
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
    let [_, _, _, _, low, high, .., a, b, c, d] = answer;
    match c_int::from_ne_bytes([a, b, c, d]) {
        // What was asked for comes before the verdict.
        _ if c_int::from(u16::from_ne_bytes([low, high])) != libc::NLMSG_ERROR => Ok(()),
        0 => Ok(()),
        error => Err(io::Error::from_raw_os_error(-error)),
    }
}

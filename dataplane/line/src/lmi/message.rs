//! LMI messages in the three dialects: Q.933 Annex A, ANSI T1.617 Annex D, and Cisco's.

use spanwire_forward::q922::Address;
use spanwire_model::config::Lmi;

const ENQUIRY: u8 = 0x75;
const STATUS: u8 = 0x7d;
/// What marks the ANSI dialect.
const LOCKING_SHIFT: u8 = 0x95;

const NEW: u8 = 0x08;
const DELETED: u8 = 0x04;
const ACTIVE: u8 = 0x02;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Report {
    Full = 0,
    LinkOnly = 1,
    /// Unsolicited, about one PVC.
    Single = 2,
    /// A part of a full report that more will follow, or the request for the next (FRF.1.2).
    Continued = 4,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Pvc {
    pub(super) dlci: u32,
    pub(super) new: bool,
    pub(super) active: bool,
}

impl Pvc {
    /// The bytes that it takes in a report, unless the dialect cannot express it.
    pub(super) fn size(&self, dialect: Lmi) -> Option<usize> {
        encode_pvc(dialect, self).map(|value| 2 + value.len())
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Message {
    /// Never `Auto` or `None`.
    pub(super) dialect: Lmi,
    pub(super) enquiry: bool,
    pub(super) report: Report,
    /// The sender's own number, and the last that it received.
    pub(super) numbers: Option<(u8, u8)>,
    pub(super) pvcs: Vec<Pvc>,
}

/// The identifiers of the report type, link integrity and PVC elements.
fn elements(dialect: Lmi) -> [u8; 3] {
    if dialect == Lmi::Q933 { [0x51, 0x53, 0x57] } else { [0x01, 0x03, 0x07] }
}

impl Message {
    pub(super) fn parse(frame: &[u8]) -> Option<Self> {
        let address = Address::parse(frame).ok()?;
        let (dialect, kind, mut rest) = match (address.dlci, &frame[address.length..]) {
            (0, [0x03, 0x08, 0, kind, LOCKING_SHIFT, rest @ ..]) => (Lmi::Ansi, *kind, rest),
            (0, [0x03, 0x08, 0, kind, rest @ ..]) => (Lmi::Q933, *kind, rest),
            (1023, [0x03, 0x09, 0, kind, rest @ ..]) => (Lmi::Cisco, *kind, rest),
            _ => return None,
        };
        let (mut report, mut numbers, mut pvcs) = (None, None, Vec::new());
        // Zeros after the last element are some link's padding.
        while rest.iter().any(|&byte| byte != 0) {
            let &[element, length] = rest.split_off(..2)? else { return None };
            match (
                elements(dialect).iter().position(|&known| known == element),
                rest.split_off(..length.into())?,
            ) {
                (Some(0), &[value]) => {
                    let known = [Report::Full, Report::LinkOnly, Report::Single, Report::Continued];
                    report = known.into_iter().find(|&report| report as u8 == value);
                }
                (Some(1), &[own, received]) => numbers = Some((own, received)),
                (Some(2), value) => pvcs.push(parse_pvc(dialect, value)?),
                (Some(_), _) => return None,
                (None, _) => {}
            }
        }
        let (report, enquiry) = (report?, kind == ENQUIRY);
        let complete = if report == Report::Single { !enquiry } else { numbers.is_some() };
        (complete && (enquiry || kind == STATUS)).then_some(Self {
            dialect,
            enquiry,
            report,
            numbers,
            pvcs,
        })
    }

    pub(super) fn encode(&self, long_address: bool) -> Vec<u8> {
        let ((dlci, discriminator), [report, link, pvc]) = (
            if self.dialect == Lmi::Cisco { (1023, 0x09) } else { (0, 0x08) },
            elements(self.dialect),
        );
        let mut frame = Address::new(dlci, long_address).to_vec();
        frame.extend([0x03, discriminator, 0, if self.enquiry { ENQUIRY } else { STATUS }]);
        frame.extend((self.dialect == Lmi::Ansi).then_some(LOCKING_SHIFT));
        frame.extend([report, 1, self.report as u8]);
        frame.extend(self.numbers.into_iter().flat_map(|(own, received)| [link, 2, own, received]));
        for value in self.pvcs.iter().filter_map(|each| encode_pvc(self.dialect, each)) {
            frame.extend([pvc, value.len().try_into().unwrap_or(0)]);
            frame.extend(value);
        }
        frame
    }
}

fn parse_pvc(dialect: Lmi, value: &[u8]) -> Option<Pvc> {
    let short =
        |first: u8, second: u8| u32::from(first & 0x3f) << 4 | u32::from(second >> 3 & 0x0f);
    let (dlci, status) = match (dialect, value) {
        (Lmi::Cisco, &[high, low, status, ..]) => (u16::from_be_bytes([high, low]).into(), status),
        (_, &[first, second @ 0x80..=0xff, status, ..]) => (short(first, second), status),
        (_, &[first, second, third, fourth, status]) => (
            short(first, second) << 13
                | u32::from(third & 0x7f) << 6
                | u32::from(fourth >> 1 & 0x3f),
            status,
        ),
        _ => return None,
    };
    Some(Pvc { dlci, new: status & NEW != 0, active: status & (ACTIVE | DELETED) == ACTIVE })
}

/// `None` for a DLCI that the dialect cannot express.
fn encode_pvc(dialect: Lmi, &Pvc { dlci, new, active }: &Pvc) -> Option<Vec<u8>> {
    let status = u8::from(new) * NEW + u8::from(active) * ACTIVE;
    let bits = |shift: u32, mask: u8| (dlci >> shift).to_le_bytes()[0] & mask;
    Some(match (dialect, dlci) {
        (Lmi::Cisco, _) => {
            [&u16::try_from(dlci).ok()?.to_be_bytes()[..], &[status, 0, 0, 0]].concat()
        }
        (_, ..1024) => vec![bits(4, 0x3f), 0x80 | bits(0, 0x0f) << 3, 0x80 | status],
        _ => vec![
            bits(17, 0x3f),
            bits(13, 0x0f) << 3,
            bits(6, 0x7f),
            0x80 | bits(0, 0x3f) << 1,
            0x80 | status,
        ],
    })
}

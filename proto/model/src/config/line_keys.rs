//! The keys of a `[[port]]` that depend on its media, or on a serial bearer.

use std::net::SocketAddr;

use serde::{Deserialize, Serialize};

use super::{
    Bearer, FieldError, Port,
    error::{forbid, require},
};
use crate::{Few, Media, keyword::keywords};

/// The two ends of a `udp` bearer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct UdpEnds {
    pub local: SocketAddr,
    pub remote: SocketAddr,
}

keywords! {
    /// Which LMI a Frame Relay port speaks.
    #[derive(Default)]
    Lmi, "LMI type" {
        #[default]
        Auto = "auto",
        Ansi = "ansi",
        Q933 = "q933",
        Cisco = "cisco",
        None = "none",
    }
}

keywords! {
    /// The network side answers the polls that the user side sends.
    #[derive(Default)]
    LmiSide, "LMI side" {
        #[default]
        Network = "network",
        User = "user",
    }
}

keywords! {
    /// Whether a cell's first four bits are flow control, or more VPI.
    #[derive(Default)]
    CellHeader, "cell header" {
        Uni = "uni",
        #[default]
        Nni = "nni",
    }
}

/// LMI's timers and counters (RFC 2954), with the defaults filled in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LmiTimers {
    /// Seconds between polls, and every how many polls asks for full status.
    pub t391: u8,
    pub n391: u8,
    /// The longest wait for a poll.
    pub t392: u8,
    /// So many errors, among so many events, take the link down.
    pub n392: u8,
    pub n393: u8,
}

/// The speeds that Linux's serial drivers have.
const SPEEDS: [u32; 22] = [
    300, 600, 1200, 2400, 4800, 9600, 19_200, 38_400, 57_600, 115_200, 230_400, 460_800, 500_000,
    576_000, 921_600, 1_000_000, 1_152_000, 1_500_000, 2_000_000, 2_500_000, 3_000_000, 4_000_000,
];

impl Port {
    pub fn lmi_timers(&self) -> LmiTimers {
        let or = |value: Option<Few>, usual| value.map_or(usual, Few::get);
        LmiTimers {
            t391: or(self.t391, 10),
            n391: or(self.n391, 6),
            t392: or(self.t392, 15),
            n392: or(self.n392, 3),
            n393: or(self.n393, 4),
        }
    }

    pub(super) fn check_line_keys(&self) -> Result<(), FieldError> {
        let media = self.media;
        let keys = [
            ("vlan-ethertype", self.vlan_ethertype.is_some(), Media::Ethernet),
            ("lmi", self.lmi.is_some(), Media::FrameRelay),
            ("address-length", self.address_length.is_some(), Media::FrameRelay),
            ("cell-header", self.cell_header.is_some(), Media::Atm),
            ("check-aal5-crc", self.check_aal5_crc.is_some(), Media::Atm),
            ("ilmi", self.ilmi, Media::Atm),
        ];
        forbid(
            &keys.map(|(key, given, needs)| (key, given && needs != media)),
            &format!("does not apply to {media} media"),
        )?;
        require(
            self.address_length.is_none_or(|length| [2, 4].contains(&length)),
            "address-length",
            || "allowed: 2 or 4".into(),
        )?;
        self.check_lmi()?;

        let Bearer::Tty(_) = self.bearer() else {
            return forbid(
                &[("speed", self.speed.is_some()), ("fcs", self.fcs.is_some())],
                "is for `tty` ports",
            );
        };
        require([Media::Hdlc, Media::Ppp, Media::FrameRelay].contains(&media), "tty", || {
            format!("a tty cannot carry {media}; set `media` to hdlc, ppp or frame-relay")
        })?;
        require(self.fcs.is_none_or(|bits| [16, 32].contains(&bits)), "fcs", || {
            "allowed: 16 or 32".into()
        })?;
        require(self.speed.is_none_or(|speed| SPEEDS.contains(&speed)), "speed", || {
            format!("allowed: {}", SPEEDS.map(|speed| speed.to_string()).join(", "))
        })
    }

    fn check_lmi(&self) -> Result<(), FieldError> {
        let (user, network) = ([("t391", self.t391), ("n391", self.n391)], [("t392", self.t392)]);
        let given = |(key, value): (&'static str, Option<Few>)| (key, value.is_some());
        if self.media != Media::FrameRelay || self.lmi == Some(Lmi::None) {
            let both = [
                ("lmi-side", self.lmi_side.is_some()),
                given(("n392", self.n392)),
                given(("n393", self.n393)),
            ];
            return forbid(
                &[&both[..], &user.map(given), &network.map(given)].concat(),
                "is for frame-relay ports that run LMI",
            );
        }
        match self.lmi_side.unwrap_or_default() {
            LmiSide::Network => forbid(&user.map(given), "needs `lmi-side = \"user\"`")?,
            LmiSide::User => forbid(&network.map(given), "is for the network side")?,
        }
        let LmiTimers { n392, n393, .. } = self.lmi_timers();
        require(n393 <= 10, "n393", || "allowed: 1 to 10".into())?;
        require(n392 <= n393, "n392", || {
            format!("{n392} errors cannot occur among `n393` = {n393} events")
        })
    }
}

//! Why a packet was not forwarded.

use crate::keyword::keywords;

keywords! {
    /// Why a packet was dropped. The words are counter names in the API, JSON and metrics.
    DropReason, "drop reason" {
        Truncated = "truncated",
        Oversize = "oversize",
        ExceedsCoreMtu = "exceeds_core_mtu",
        PauseFrame = "pause_frame",
        NoPseudowire = "no_pseudowire",
        PseudowireDown = "pseudowire_down",
        NoTunnel = "no_tunnel",
        UnknownLabel = "unknown_label",
        BadLabelStack = "bad_label_stack",
        TtlExpired = "ttl_expired",
        BadControlWord = "bad_control_word",
        AssociatedChannel = "associated_channel",
        Fragment = "fragment",
        OutOfOrder = "out_of_order",
        MissingVlanTag = "missing_vlan_tag",
        ForeignVlan = "foreign_vlan",
        NotForThisRouter = "not_for_this_router",
        UnknownTunnelSource = "unknown_tunnel_source",
        BadTunnelHeader = "bad_tunnel_header",
        HostQueueFull = "host_queue_full",
        HostUnavailable = "host_unavailable",
        WorkerQueueFull = "worker_queue_full",
        ReceiveQueueFull = "receive_queue_full",
        ReceiveError = "receive_error",
        UnfinishedOffload = "unfinished_offload",
        TransmitQueueFull = "transmit_queue_full",
        PortDown = "port_down",
        NoBuffer = "no_buffer",
    }
}

impl DropReason {
    pub const COUNT: usize = Self::ALL.len();
}

//! The options of `spanwire bench rfc2544`, which spanwire-dataplane carries out.

use clap::{Args, value_parser};

#[derive(Args)]
#[command(
    after_help = "The frames are plain Ethernet, so cable the devices to both ends of a pseudowire.

Examples:
  spanwire bench rfc2544 --send 0000:3b:00.0 --receive 0000:3b:00.1 --size 64,512,1514
  spanwire bench rfc2544 --send net_memif0,socket=/run/in.sock --receive net_memif1,socket=/run/out.sock"
)]
pub struct TesterOptions {
    /// The DPDK device that generates
    #[arg(long, value_name = "DEVICE")]
    pub send: String,
    /// The DPDK device that counts; it may be the same one
    #[arg(long, value_name = "DEVICE")]
    pub receive: String,
    /// Frame sizes in bytes, without the FCS
    #[arg(long, default_value = "64", value_delimiter = ',', value_parser = value_parser!(u16).range(60..=9000))]
    pub size: Vec<u16>,
    /// Tag the frames with this VLAN
    #[arg(long, value_parser = value_parser!(u16).range(1..=4094))]
    pub vlan: Option<u16>,
    /// The length of each trial; RFC 2544 asks for 60000
    #[arg(long, value_name = "MILLISECONDS", default_value_t = 2000, value_parser = value_parser!(u32).range(10..))]
    pub trial_ms: u32,
    /// The core to run on [default: the first]
    #[arg(long)]
    pub core: Option<usize>,
    /// Print only the results, as an array of objects
    #[arg(long)]
    pub json: bool,
}

//! Binds the DPDK that pkg-config finds, and compiles the shims for its inline functions.

use std::{env, error::Error, path::PathBuf};

const FUNCTIONS: &[&str] = &[
    "rte_dev_(bus_info|probe|remove)",
    "rte_eal_init",
    "rte_eth_(macaddr_get|link_get_nowait|stats_get)",
    "rte_eth_(promiscuous|allmulticast)_enable",
    "rte_eth_[rt]x_queue_setup",
    "rte_eth_dev_(adjust_nb_rx_tx_desc|close|configure|info_get|socket_id|start|stop)",
    "rte_eth_dev_(callback_register|flow_ctrl_get|flow_ctrl_set|fw_version_get|reset|set_mtu)",
    "rte_eth_dev_set_link_(up|down)",
    "rte_eth_find_next_of",
    "rte_eth_iterator_(init|next|cleanup)",
    "rte_eth_xstats_get(_names)?",
    "rte_(free|malloc_socket)",
    "rte_get_tsc_hz",
    "rte_mempool_avail_count",
    "rte_pktmbuf_(pool_create|free_bulk)",
    "rte_strerror",
    "rte_thread_(register|unregister)",
    "rte_timer_manage",
    "rte_version",
    "spanwire_.*",
];

fn main() -> Result<(), Box<dyn Error>> {
    println!("cargo::rerun-if-changed=src/shim.c");
    println!("cargo::rerun-if-changed=src/shim.h");
    pkg_config::Config::new()
        .atleast_version("22.11")
        .probe("libdpdk")
        .map_err(|error| format!("DPDK 22.11 or later is needed (libdpdk-dev): {error}"))?;

    // pkg-config lists no drivers, and this one has calls of its own.
    println!("cargo::rustc-link-lib=rte_net_bond");

    // The pkg-config crate drops `-march` and `-include`, and DPDK's headers need both.
    let tool = env::var("PKG_CONFIG").unwrap_or_else(|_| "pkg-config".into());
    let output = std::process::Command::new(tool).args(["--cflags", "libdpdk"]).output()?;
    let flags = String::from_utf8(output.stdout)?;

    // Optimised in every profile: unoptimised, DPDK's inline functions are very slow.
    let mut shim = cc::Build::new();
    shim.file("src/shim.c").opt_level(3).flags(flags.split_whitespace()).try_compile("shim")?;

    bindgen::builder()
        .header("src/shim.h")
        .clang_args(flags.split_whitespace())
        .allowlist_function(FUNCTIONS.join("|"))
        .allowlist_var("RTE_(MAX_ETHPORTS|PKTMBUF_HEADROOM)|SPANWIRE_.*")
        .opaque_type("rte_mempool")
        .derive_default(true)
        .derive_debug(false)
        .generate_comments(false)
        .generate()?
        .write_to_file(PathBuf::from(env::var("OUT_DIR")?).join("bindings.rs"))?;
    Ok(())
}

//! A router by itself, for tests of provisioning: static pseudowires come up with no peer.

use std::{
    fs,
    path::{Path, PathBuf},
};

use spanwire_api::{Endpoint, v1::router_client::RouterClient};
use tonic::transport::Channel;

use crate::{Router, WEST, until};

/// The ports "core0" and "ge1", which are up and silent, and a static tunnel to 198.51.100.2.
pub const NULL_PORTS: &str = "
    [[port]]\n name = 'core0'\n role = 'core'\n device = 'net_null0,no-rx=1'
    [[port]]\n name = 'ge1'\n device = 'net_null1,no-rx=1'
    [[peer]]\n address = '198.51.100.2'\n tunnel = 'static'\n port = 'core0'\n next-hop-mac = '02:00:00:00:00:02'\n";

/// Static pseudowires named "v1", "v2" and so on, after their VLANs on "ge1".
pub fn many_pseudowires(vlans: std::ops::RangeInclusive<u32>) -> String {
    let table = |vlan| {
        let label = 1000 + vlan;
        format!(
            "[[pseudowire]]\nname = 'v{vlan}'\ntype = 'ethernet'\nport = 'ge1'\nvlan = {vlan}\n\
             peer = '198.51.100.2'\nlocal-label = {label}\nremote-label = {label}\n"
        )
    };
    vlans.map(table).collect()
}

/// A file of the repository.
pub fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

impl Router {
    /// Running, with [`NULL_PORTS`] and then `tables`.
    pub fn lone(tables: &str) -> Self {
        let mut router = Self::new(WEST);
        router.start(&format!("{NULL_PORTS}{tables}"));
        router
    }

    #[track_caller]
    pub fn wait_for_control(&self) {
        until(|| self.show("ports"), serde_json::Value::is_array);
    }

    /// `spanwire apply` on a file with this content.
    pub fn apply(&self, content: impl AsRef<[u8]>) -> Result<String, String> {
        fs::write(self.path("apply.toml"), content).unwrap();
        self.try_cli("apply apply.toml")
    }

    /// Waits until exactly `count` pseudowires are in that state.
    #[track_caller]
    pub fn expect_count(&self, state: &str, count: usize) {
        let list = format!("show pseudowires --filter oper_status={state}");
        until(|| self.cli(&list).lines().count() - 1, |&listed| listed == count);
    }

    pub async fn channel(&self) -> Channel {
        Endpoint::Control.connect(&self.path("run")).await.unwrap()
    }

    pub async fn api(&self) -> RouterClient<Channel> {
        RouterClient::new(self.channel().await)
    }
}

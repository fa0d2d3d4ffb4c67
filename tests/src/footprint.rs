//! What a router's daemons hold, so that a test can show that a fault leaked nothing.

use spanwire_api::{
    Endpoint,
    dataplane::{ListWorkersRequest, ListWorkersResponse, dataplane_client::DataplaneClient},
};

use crate::{Router, until};

/// Each daemon's threads and descriptors, the labels installed, and the packet buffers in use.
/// Each of the control process's tasks holds a descriptor.
#[derive(Debug)]
pub struct Footprint(Vec<(&'static str, usize)>);

impl Router {
    pub fn workers(&self) -> ListWorkersResponse {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            let channel = Endpoint::Dataplane.connect(&self.path("run")).await.unwrap();
            DataplaneClient::new(channel)
                .list_workers(ListWorkersRequest {})
                .await
                .unwrap()
                .into_inner()
        })
    }

    pub fn footprint(&self) -> Footprint {
        let mut counts = Vec::new();
        for daemon in [&self.control, &self.dataplane].into_iter().flatten() {
            let count =
                |kind| std::fs::read_dir(format!("/proc/{}/{kind}", daemon.id())).unwrap().count();
            counts.extend([("threads", count("task")), ("descriptors", count("fd"))]);
        }
        let pools = self.workers();
        counts.push(("buffers", (pools.buffers - pools.free_buffers) as usize));
        counts.push(("labels", self.show("labels").as_array().unwrap().len()));
        Footprint(counts)
    }

    /// Waits until it holds no more of anything than it did.
    #[track_caller]
    pub fn returns_to(&self, before: &Footprint) {
        let excess = || {
            let pairs = self.footprint().0.into_iter().zip(&before.0);
            pairs.filter(|(now, before)| now > *before).collect::<Vec<_>>()
        };
        until(excess, Vec::is_empty);
    }
}

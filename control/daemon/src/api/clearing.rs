//! `ClearCounters`.

use spanwire_api::v1::clear_counters_request::Target;
use spanwire_model::Name;
use tonic::Status;

use super::{Front, errors::invalid, reading::no_dataplane};
use crate::router::Router;

impl Front {
    pub(super) async fn clear(&self, target: Option<Target>) -> Result<(), Status> {
        let _alone = self.counter_readings.write().await;
        match target.ok_or_else(|| invalid("target", "give a pseudowire, a port or `all`"))? {
            Target::Port(name) => self.clear_ports(Some(&name)).await,
            Target::Pseudowire(name) => {
                let find = move |router: &mut Router| {
                    let found = router.pseudowire_config(&name).map(|found| found.name.clone());
                    found.ok_or_else(|| Router::missing_pseudowire(&name))
                };
                self.clear_pseudowires(vec![self.ask(find).await??]).await
            }
            Target::All(()) => {
                self.clear_ports(None).await?;
                let mut page = self.states_after(None).await?;
                while let Some((last, _)) = page.last().cloned() {
                    self.clear_pseudowires(page.into_iter().map(|(name, _)| name).collect())
                        .await?;
                    page = self.states_after(Some(last)).await?;
                }
                Ok(())
            }
        }
    }

    async fn clear_ports(&self, only: Option<&str>) -> Result<(), Status> {
        let mut ports = self.ports_with_totals().await?;
        ports.retain(|port| only.is_none_or(|name| port.name == name));
        if let Some(name) = only.filter(|_| ports.is_empty()) {
            return Err(Router::missing_port(name).into());
        }
        self.ask(|router| {
            ports.into_iter().try_for_each(|port| {
                router.baselines.clear_port(port.name, port.counters.ok_or_else(no_dataplane)?);
                Ok(())
            })
        })
        .await?
    }

    async fn clear_pseudowires(&self, names: Vec<Name>) -> Result<(), Status> {
        let totals = self.totals(names.iter()).await;
        if totals.len() != names.len() {
            return Err(no_dataplane());
        }
        self.ask(|router| {
            for (name, totals) in names.into_iter().zip(totals) {
                // It may have been deleted meanwhile.
                if router.pseudowire_config(name.as_str()).is_some() {
                    router.baselines.clear_pseudowire(name, totals);
                }
            }
        })
        .await
    }
}

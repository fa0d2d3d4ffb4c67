//! `ClearCounters`.

use spanwire_api::v1::clear_counters_request::Target;
use spanwire_model::Name;
use spanwire_router::View;
use tonic::Status;

use super::{
    Front,
    errors::{invalid, missing},
    reading::no_dataplane,
};

impl Front {
    pub(super) async fn clear(&self, target: Option<Target>) -> Result<(), Status> {
        let _alone = self.counter_readings.write().await;
        match target.ok_or_else(|| invalid("target", "give a pseudowire, a port or `all`"))? {
            Target::Port(name) => self.clear_ports(Some(&name)).await,
            Target::Pseudowire(name) => {
                let find = move |view: View<'_>| {
                    let found = view.pseudowire_config(&name).map(|found| found.name.clone());
                    found.ok_or_else(|| missing("pseudowire", &name))
                };
                self.clear_pseudowires(vec![self.look(find).await??]).await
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
            return Err(missing("port", name));
        }
        self.ask(|driver| {
            for port in ports {
                driver.baselines().clear_port(port.name, port.counters.ok_or_else(no_dataplane)?);
            }
            Ok(())
        })
        .await?
    }

    async fn clear_pseudowires(&self, names: Vec<Name>) -> Result<(), Status> {
        let totals = self.totals(names.iter()).await;
        if totals.len() != names.len() {
            return Err(no_dataplane());
        }
        self.ask(|driver| {
            for (name, totals) in names.into_iter().zip(totals) {
                // It may have been deleted meanwhile.
                if driver.view().pseudowire_config(name.as_str()).is_some() {
                    driver.baselines().clear_pseudowire(name, totals);
                }
            }
        })
        .await
    }
}

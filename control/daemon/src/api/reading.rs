//! The calls that only read. State comes from the router, and counters from the dataplane.

use std::{net::Ipv4Addr, time::Duration};

use spanwire_api::{dataplane, v1::*};
use spanwire_model::Name;
use spanwire_router::View;
use tonic::{Response, Status};

use super::{
    Front,
    errors::{invalid, missing},
    filter::Filter,
};

const LARGEST_PAGE: usize = 1000;

fn page_size(asked: i32) -> Result<usize, Status> {
    match usize::try_from(asked) {
        Ok(0) => Ok(LARGEST_PAGE),
        Ok(size) => Ok(size.min(LARGEST_PAGE)),
        Err(_) => Err(invalid("page_size", "must not be negative")),
    }
}

/// Leaves room for tokens of another form.
const TOKEN_VERSION: &str = "1.";

/// Cuts a list of up to `size + 1` down to a page. The token's key is made from the one left over.
fn cut<T>(items: &mut Vec<T>, size: usize, key: impl FnOnce(&[T], &T) -> String) -> String {
    let next = items.split_off(size.min(items.len()));
    let token = |next| format!("{TOKEN_VERSION}{}", hex::encode(key(items, next)));
    next.first().map(token).unwrap_or_default()
}

fn from_token<T: std::str::FromStr>(token: &str, start: T) -> Result<T, Status> {
    if token.is_empty() {
        return Ok(start);
    }
    let key = token.strip_prefix(TOKEN_VERSION).and_then(|digits| hex::decode(digits).ok());
    key.and_then(|key| str::from_utf8(&key).ok()?.parse().ok())
        .ok_or_else(|| invalid("page_token", "not one that this call returned"))
}

/// State is still shown when the dataplane is away or stuck.
pub(super) async fn promptly<T>(
    call: impl Future<Output = Result<Response<T>, Status>>,
) -> Option<T> {
    tokio::time::timeout(Duration::from_secs(2), call).await.ok()?.ok().map(Response::into_inner)
}

pub(super) fn no_dataplane() -> Status {
    Status::unavailable("spanwire-dataplane is not running, or does not answer")
}

pub(super) fn describe_worker(worker: &dataplane::Worker) -> Worker {
    let duration = |nanoseconds| Duration::from_nanos(nanoseconds).try_into().ok();
    Worker {
        core: worker.core,
        busy_duration: duration(worker.busy_nanoseconds),
        run_duration: duration(worker.elapsed_nanoseconds),
        rx_packets: worker.packets,
        stuck: worker.stuck,
    }
}

impl Front {
    pub(super) async fn read_workers(&self) -> Result<dataplane::ListWorkersResponse, Status> {
        let mut client =
            self.ask(|driver| driver.dataplane_client()).await?.ok_or_else(no_dataplane)?;
        promptly(client.list_workers(dataplane::ListWorkersRequest {}))
            .await
            .ok_or_else(no_dataplane)
    }

    pub(crate) async fn workers(&self) -> Result<ListWorkersResponse, Status> {
        let listed = self.read_workers().await?;
        Ok(ListWorkersResponse {
            workers: listed.workers.iter().map(describe_worker).collect(),
            buffer_count: listed.buffers,
            free_buffer_count: listed.free_buffers,
        })
    }

    async fn read_counters(
        &self,
        request: dataplane::ReadCountersRequest,
    ) -> dataplane::ReadCountersResponse {
        let Ok(Some(mut client)) = self.ask(|driver| driver.dataplane_client()).await else {
            return Default::default();
        };
        promptly(client.read_counters(request)).await.unwrap_or_default()
    }

    async fn add_counters(
        &self,
        mut pseudowires: Vec<Pseudowire>,
    ) -> Result<Vec<Pseudowire>, Status> {
        let _shared = self.counter_readings.read().await;
        let names = pseudowires.iter().map(|pseudowire| pseudowire.name.clone()).collect();
        let counters = self
            .read_counters(dataplane::ReadCountersRequest {
                pseudowires: names,
                ..Default::default()
            })
            .await;
        let states = pseudowires.iter_mut().filter_map(|pseudowire| pseudowire.state.as_mut());
        for (state, counters) in states.zip(counters.pseudowires) {
            state.counters = Some(counters);
        }
        self.ask(|driver| {
            for pseudowire in &mut pseudowires {
                driver.baselines().adjust_pseudowire(pseudowire);
            }
            pseudowires
        })
        .await
    }

    /// The counters of these pseudowires since they were installed, or none without a dataplane.
    pub(crate) async fn totals(
        &self,
        names: impl Iterator<Item = &Name>,
    ) -> Vec<PseudowireCounters> {
        let pseudowires = names.map(ToString::to_string).collect();
        let request = dataplane::ReadCountersRequest { pseudowires, ..Default::default() };
        self.read_counters(request).await.pseudowires
    }

    /// The next page of names, each with the code for why it is down.
    pub(crate) async fn states_after(
        &self,
        name: Option<Name>,
    ) -> Result<Vec<(Name, Option<&'static str>)>, Status> {
        self.look(move |view| {
            view.states_after(name.as_ref().map_or("", Name::as_str)).take(LARGEST_PAGE).collect()
        })
        .await
    }

    pub(super) async fn pseudowire(&self, name: String) -> Result<Pseudowire, Status> {
        let found = self
            .look(move |view| view.pseudowire(&name).ok_or_else(|| missing("pseudowire", &name)))
            .await??;
        Ok(self.add_counters(vec![found]).await?.remove(0))
    }

    pub(super) async fn pseudowires(
        &self,
        request: ListPseudowiresRequest,
    ) -> Result<ListPseudowiresResponse, Status> {
        let (size, last) =
            (page_size(request.page_size)?, from_token(&request.page_token, String::new())?);
        let filter = Filter::parse(&request.filter, Filter::PSEUDOWIRE_FIELDS)
            .map_err(|error| invalid("filter", error))?;
        let mut pseudowires = Vec::new();
        let mut search_after = Some(last);
        while let Some(last) = search_after {
            let (filter, most) = (filter.clone(), size + 1 - pseudowires.len());
            let search = move |view: View<'_>| {
                view.pseudowires_after(&last, most, |one, up, origin| {
                    filter.admits(one, up, origin)
                })
            };
            let (found, reached) = self.look(search).await?;
            pseudowires.extend(found);
            search_after = reached.map(|name| name.to_string());
        }
        let next_page_token = cut(&mut pseudowires, size, |page, _| {
            page.last().map(|last| last.name.clone()).unwrap_or_default()
        });
        let pseudowires = self.add_counters(pseudowires).await?;
        Ok(ListPseudowiresResponse { pseudowires, next_page_token })
    }

    pub(super) async fn peer(&self, address: Ipv4Addr) -> Result<Peer, Status> {
        let found = self
            .look(move |view| {
                view.peers_from(address).next().filter(|(found, _)| *found == address)
            })
            .await?;
        found
            .map(|(_, peer)| peer)
            .ok_or_else(|| Status::not_found(format!("there is no peer {address}")))
    }

    pub(super) async fn peers(
        &self,
        request: ListPeersRequest,
    ) -> Result<ListPeersResponse, Status> {
        let (size, first) = (
            page_size(request.page_size)?,
            from_token(&request.page_token, Ipv4Addr::UNSPECIFIED)?,
        );
        let filter = Filter::parse(&request.filter, Filter::PEER_FIELDS)
            .map_err(|error| invalid("filter", error))?;
        let list = move |view: View<'_>| {
            view.peers_from(first)
                .map(|(_, peer)| peer)
                .filter(|peer| filter.admits_peer(peer))
                .take(size + 1)
                .collect()
        };
        let mut peers: Vec<_> = self.look(list).await?;
        let next_page_token = cut(&mut peers, size, |_, next| next.address.clone());
        Ok(ListPeersResponse { peers, next_page_token })
    }

    pub(super) async fn neighbors(
        &self,
        request: ListNeighborsRequest,
    ) -> Result<ListNeighborsResponse, Status> {
        let size = page_size(request.page_size)?;
        let first = from_token(&request.page_token, Ipv4Addr::UNSPECIFIED)?;
        let mut neighbors = self.ask(|driver| driver.neighbors()).await?;
        let lsr_id = |neighbor: &Neighbor| neighbor.lsr_id.parse::<Ipv4Addr>().ok();
        neighbors.retain(|neighbor| lsr_id(neighbor) >= Some(first));
        neighbors.sort_by_cached_key(lsr_id);
        let next_page_token = cut(&mut neighbors, size, |_, next| next.lsr_id.clone());
        Ok(ListNeighborsResponse { neighbors, next_page_token })
    }

    pub(super) async fn port(&self, name: &str) -> Result<Port, Status> {
        let found = self.ports().await?.into_iter().find(|port| port.name == name);
        found.ok_or_else(|| missing("port", name))
    }

    pub(super) async fn ports(&self) -> Result<Vec<Port>, Status> {
        let _shared = self.counter_readings.read().await;
        let mut ports = self.ports_with_totals().await?;
        self.ask(|driver| {
            for port in &mut ports {
                driver.baselines().adjust_port(port);
            }
            ports
        })
        .await
    }

    /// With their counters since the dataplane started.
    pub(crate) async fn ports_with_totals(&self) -> Result<Vec<Port>, Status> {
        let (client, mut ports, usable) = self
            .ask(|driver| {
                (driver.dataplane_client(), driver.view().ports(), driver.view().dataplane_ports())
            })
            .await?;
        let Some(mut client) = client else { return Ok(ports) };
        let listed = promptly(client.list_ports(dataplane::ListPortsRequest {})).await;
        for seen in listed.unwrap_or_default().ports {
            if usable.values().any(|name| name.as_str() == seen.name)
                && let Some(port) = ports.iter_mut().find(|port| port.name == seen.name)
            {
                *port = Port { enabled: port.enabled, ..seen };
            }
        }
        Ok(ports)
    }

    pub(super) async fn labels(
        &self,
        request: ListLabelsRequest,
    ) -> Result<ListLabelsResponse, Status> {
        let (size, first) = (page_size(request.page_size)?, from_token(&request.page_token, 0u32)?);
        let first = first.try_into().map_err(|error| invalid("page_token", error))?;
        let mut labels = self.look(move |view| view.labels(first, size + 1)).await?;
        let next_page_token = cut(&mut labels, size, |_, next| next.label.to_string());
        let of_kind = |action| labels.iter().filter(move |label| label.action() == action);
        let request = dataplane::ReadCountersRequest {
            pseudowires: of_kind(label::Action::Pseudowire)
                .map(|label| label.owner.clone())
                .collect(),
            transit_labels: of_kind(label::Action::Transit).map(|label| label.label).collect(),
        };
        let counters = self.read_counters(request).await;
        let (mut pseudowires, mut transit) =
            (counters.pseudowires.into_iter(), counters.transit_packets.into_iter());
        for label in &mut labels {
            label.packets = match label.action() {
                label::Action::Pseudowire => pseudowires.next().map(|counters| counters.rx_packets),
                label::Action::Transit => transit.next(),
                label::Action::Pop | label::Action::Unspecified => None,
            };
        }
        Ok(ListLabelsResponse { labels, next_page_token })
    }
}

//! `WatchEvents`: a task for each reader, so that none can hold the router up.

use std::sync::Arc;

use spanwire_api::v1::{Event, WatchEventsResponse};
use tokio::sync::mpsc;
use tonic::Status;

use super::{Answers, Front};
use crate::watchers::{MOST_WATCHERS, Subscription};

/// Keeps a response well under the 4 MiB that clients take by default.
const EVENTS_IN_A_RESPONSE: usize = 1000;

impl Front {
    async fn subscribe(&self) -> Result<(Vec<Event>, Arc<Subscription>), Status> {
        let subscribed = self.ask(|driver| driver.subscribe()).await?;
        let (mut snapshot, subscription) = subscribed.ok_or_else(|| {
            Status::resource_exhausted(format!("at most {MOST_WATCHERS} clients can watch at once"))
        })?;
        loop {
            let reader = subscription.clone();
            let page = self.look(move |view| reader.extend_snapshot(view)).await?;
            if page.is_empty() {
                return Ok((snapshot, subscription));
            }
            snapshot.extend(page);
        }
    }

    pub(super) async fn watch(&self) -> Result<Answers<WatchEventsResponse>, Status> {
        let (snapshot, subscription) = self.subscribe().await?;
        let (reader, stream) = mpsc::channel(1);
        tokio::spawn(async move {
            let mut snapshot = snapshot.into_iter();
            while snapshot.len() > 0 {
                let events = snapshot.by_ref().take(EVENTS_IN_A_RESPONSE).collect();
                let response =
                    WatchEventsResponse { events, snapshot_complete: snapshot.len() == 0 };
                reader.send(Ok(response)).await.ok()?;
            }
            drop(snapshot);
            loop {
                let events = tokio::select! {
                    events = subscription.take(EVENTS_IN_A_RESPONSE) => events,
                    () = reader.closed() => return None,
                };
                let Some(events) = events else { break };
                reader
                    .send(Ok(WatchEventsResponse { events, snapshot_complete: false }))
                    .await
                    .ok()?;
            }
            let message = "events were lost, because they were read too slowly; watch again for a new snapshot";
            reader.send(Err(Status::aborted(message))).await.ok()
        });
        Ok(stream.into())
    }
}

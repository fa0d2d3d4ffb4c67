//! `WatchEvents`: a task for each reader, so that none can hold the router up.

use spanwire_api::v1::WatchEventsResponse;
use tokio::sync::mpsc;
use tonic::Status;

use super::{Answers, Front};
use crate::router::{Mail, Router};

/// Keeps a response well under the 4 MiB that clients take by default.
const EVENTS_IN_A_RESPONSE: usize = 1000;

impl Front {
    pub(super) async fn watch(&self) -> Result<Answers<WatchEventsResponse>, Status> {
        let (snapshot, mailbox) = self.ask(Router::watch).await??;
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
                let mail = tokio::select! {
                    mail = mailbox.take(EVENTS_IN_A_RESPONSE) => mail,
                    () = reader.closed() => return None,
                };
                let Mail::Events(events) = mail else { break };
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

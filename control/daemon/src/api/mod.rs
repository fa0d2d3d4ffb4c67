//! The public API. Each call becomes a job for the router's task.

mod access;
mod capturing;
mod clearing;
mod errors;
mod filter;
mod provisioning;
mod reading;
mod server;
mod service;
mod status;
mod watching;

use std::{path::PathBuf, sync::Arc};

pub(crate) use filter::Filter;
pub(crate) use server::Servers;
use spanwire_model::config::Config;
use tokio::sync::{Mutex, RwLock, mpsc, oneshot};
use tokio_stream::wrappers::ReceiverStream;
use tonic::Status;

use crate::router::{Outcome, Router};

pub(crate) type Job = Box<dyn FnOnce(&mut Router) + Send>;

type Answers<T> = ReceiverStream<Result<T, Status>>;

/// A handle on the router, for any task.
#[derive(Clone)]
pub(crate) struct Front {
    jobs: mpsc::Sender<Job>,
    /// Held through a reload, so that an older reading of the file is never applied last.
    config_path: Arc<Mutex<PathBuf>>,
    /// Keeps a reading from before a clearing from being set against the baseline after it.
    counter_readings: Arc<RwLock<()>>,
}

impl Front {
    pub(crate) fn new(jobs: mpsc::Sender<Job>, config_path: PathBuf) -> Self {
        Self {
            jobs,
            config_path: Arc::new(Mutex::new(config_path)),
            counter_readings: Arc::default(),
        }
    }

    pub(crate) async fn ask<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Router) -> T + Send + 'static,
    ) -> Result<T, Status> {
        let (reply, answer) = oneshot::channel();
        // If the job is never run, the answer says so.
        let _ = self.jobs.send(Box::new(|router| drop(reply.send(job(router))))).await;
        answer.await.map_err(|_| Status::unavailable("spanwire-control is stopping"))
    }

    pub(crate) async fn reload(&self) -> Result<Outcome, Status> {
        let held = self.config_path.lock().await;
        let path = held.clone();
        let loaded = tokio::task::spawn_blocking(move || Config::load(&path))
            .await
            .map_err(|error| Status::internal(error.to_string()))?;
        let config = loaded.map_err(|error| Status::failed_precondition(error.to_string()))?;
        Ok(self.ask(|router| router.reload(config)).await??)
    }
}

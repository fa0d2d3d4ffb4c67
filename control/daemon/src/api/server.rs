//! Where the API is served: on the Unix socket and, if configured, on TCP with mutual TLS.

use std::{path::Path, time::Duration};

use anyhow::{Context, Result, ensure};
use spanwire_api::{
    Claim,
    v1::router_server::{RouterServer, SERVICE_NAME},
};
use spanwire_model::config::Api;
use tokio::task::JoinSet;
use tonic::{
    service::Routes,
    transport::{Certificate, Identity, Server, ServerTlsConfig, server::TcpIncoming},
};
use tonic_health::{ServingStatus, server::HealthReporter};

use super::{Front, access::Guarded};

/// The health service's name for "a dataplane is attached".
const DATAPLANE: &str = "dataplane";

pub(crate) struct Servers {
    tasks: JoinSet<Result<(), tonic::transport::Error>>,
    health: HealthReporter,
    has_dataplane: Option<bool>,
}

impl Servers {
    pub(crate) async fn start(front: &Front, claim: &Claim, tcp: Option<Api>) -> Result<Self> {
        let router = RouterServer::new(front.clone())
            .max_decoding_message_size(spanwire_api::LARGEST_MESSAGE);
        let (health, health_service) = tonic_health::server::health_reporter();
        health.set_service_status(SERVICE_NAME, ServingStatus::Serving).await;
        let reflection = || {
            tonic_reflection::server::Builder::configure()
                .register_encoded_file_descriptor_set(spanwire_api::DESCRIPTORS)
                .register_encoded_file_descriptor_set(tonic_health::pb::FILE_DESCRIPTOR_SET)
        };
        // Older clients know only the alpha version.
        let standard = Routes::new(health_service)
            .add_service(reflection().build_v1()?)
            .add_service(reflection().build_v1alpha()?);

        let mut tasks = JoinSet::new();
        if let Some(settings) = tcp {
            let mut server = Server::builder()
                .tls_config(tls(&settings)?)
                .context("[api] cannot use its certificates and key")?
                // A watcher that has vanished gives up its place.
                .http2_keepalive_interval(Some(Duration::from_secs(60)));
            let incoming = TcpIncoming::bind(settings.listen)
                .with_context(|| format!("[api] cannot listen on {}", settings.listen))?
                .with_nodelay(Some(true));
            let guarded =
                Guarded { router: router.clone(), administrators: settings.administrators.into() };
            tasks.spawn(
                server
                    .add_routes(standard.clone().add_service(guarded))
                    .serve_with_incoming(incoming),
            );
        }
        // Last, since it tells systemd that the daemon is ready.
        let incoming = claim.listen()?;
        tasks.spawn(
            Server::builder()
                .add_routes(standard.add_service(router))
                .serve_with_incoming(incoming),
        );
        Ok(Self { tasks, health, has_dataplane: None })
    }

    pub(crate) async fn report_dataplane(&mut self, attached: bool) {
        if self.has_dataplane.replace(attached) != Some(attached) {
            let status = if attached { ServingStatus::Serving } else { ServingStatus::NotServing };
            self.health.set_service_status(DATAPLANE, status).await;
        }
    }

    /// Waits for a server to end, which none should.
    pub(crate) async fn ended(&mut self) -> Result<()> {
        Ok(self.tasks.join_next().await.context("there is no server")???)
    }
}

fn tls(settings: &Api) -> Result<ServerTlsConfig> {
    let read = |key: &str, path: &Path, holds: &str| {
        let place = format!("[api] `{key}`, {}", path.display());
        let bytes = std::fs::read(path).with_context(|| format!("cannot read {place}"))?;
        let text = String::from_utf8_lossy(&bytes).trim_start_matches('\u{feff}').to_owned();
        ensure!(
            text.contains(&format!("{}-----", holds.to_uppercase())),
            "{place}, holds no {holds} in PEM form"
        );
        Ok(text)
    };
    let identity = Identity::from_pem(
        read("certificate-file", &settings.certificate_file, "certificate")?,
        read("key-file", &settings.key_file, "private key")?,
    );
    let authorities = read("client-ca-file", &settings.client_ca_file, "certificate")?;
    Ok(ServerTlsConfig::new()
        .identity(identity)
        .client_ca_root(Certificate::from_pem(authorities))
        .timeout(Duration::from_secs(10)))
}

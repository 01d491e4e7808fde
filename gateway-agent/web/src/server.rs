//! Opening the port, its routes, and the stages from set-up to a running gateway.

use std::{net::SocketAddr, sync::Arc, time::Duration};

use anyhow::Result;
use axum::{
    Extension, Router,
    extract::{DefaultBodyLimit, Request, State},
    http::StatusCode,
    middleware,
    response::{IntoResponse, Response},
    routing::{any, get, post},
};
use parking_lot::{Mutex, RwLock};
use porch_core::limits;
use porch_host::home::{
    config_file,
    folder::{Lock, StateFolder},
    identity::Identity,
    ports,
};
use porch_page::once;
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

use crate::{
    actions, call,
    controls::{Controls, RESTIC_PREFIX, Recover},
    copies, entry, guard, history, listen, metrics, pages,
    password::{self, Authenticator},
    sessions::Sessions,
    settings, setup, sheet, show,
    site::{Client, HOME_POLL, Phase, Site},
    snapshots,
};

/// A recovery keeps the folder until it has answered the friend who called.
const MAKER_PATIENCE: Duration = Duration::from_secs(30);

/// The open port. It serves from before there is a home until the daemon ends.
pub struct Server {
    site: Arc<Site>,
    /// The setting that it was opened with.
    listen: SocketAddr,
    accepting: AbortOnDropHandle<()>,
}

impl Server {
    /// Opens `listen.http`.
    pub async fn start(folder: &StateFolder, recover: Recover) -> Result<Self> {
        let settings = Arc::new(config_file::load(folder)?);
        let listen = settings.listen_http;
        let listener = ports::bind(folder, "listen.http", listen, async |address| {
            let listener = TcpListener::bind(address).await?;
            Ok((listener.local_addr()?.port(), listener))
        })
        .await?;
        porch_page::plain::hide(folder.to_string().as_ref());
        let site = Arc::new(Site {
            folder: folder.clone(),
            address: listener.local_addr()?,
            phase: RwLock::new(Phase::Starting(settings)),
            authenticator: Authenticator::default(),
            sessions: Sessions::default(),
            draft: Mutex::default(),
            awaited: Mutex::default(),
            listening: Mutex::default(),
            history: Mutex::default(),
            recover,
        });
        let accepting = tokio::spawn(listen::serve(site.clone(), listener, router(&site)));
        Ok(Self { site, listen, accepting: AbortOnDropHandle::new(accepting) })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.site.address
    }

    /// Lets paired devices in through `door`.
    pub fn open(&self, door: &listen::Door) {
        door.lead_to(router(&self.site));
    }

    /// Offers set-up until the page or a command has made a home, and then locks the folder.
    pub async fn wait_for_home(self) -> Result<(Self, Lock)> {
        let (site, folder) = (self.site.clone(), &self.site.folder.clone());
        let mut settings = site.settings();
        *site.phase.write() = Phase::Vacant(settings.clone());
        tracing::info!(
            "there is no home in {folder} yet; if that is on a disk, mount it, otherwise run \
             `porch-gateway setup`, `init` or `recover`, or open {}",
            site.setup_link()
        );
        loop {
            tokio::time::sleep(HOME_POLL).await;
            settings = config_file::load(folder).map_or(settings, Arc::new);
            *site.phase.write() = Phase::Vacant(settings.clone());
            if Identity::find(folder)?.is_some() {
                break;
            }
        }
        *site.phase.write() = Phase::Starting(settings.clone());
        let made = folder.clone();
        let lock = tokio::task::spawn_blocking(move || made.lock_within(MAKER_PATIENCE)).await??;
        if settings.listen_http == self.listen {
            return Ok((self, lock));
        }
        self.accepting.abort();
        let _ = self.accepting.await;
        Ok((Self::start(folder, site.recover).await?, lock))
    }

    /// Serves a running gateway. This ends only if the port does.
    pub fn serve(mut self, gateway: Arc<dyn Controls>) -> impl Future<Output = ()> {
        let site = self.site.clone();
        *site.phase.write() = Phase::Running(gateway.clone());
        match password::stored(&site.folder) {
            Ok(Some(_)) => tracing::info!("the page is at {}", site.link()),
            Err(error) => tracing::error!("the page is closed: {error:#}"),
            Ok(None) => {
                tracing::info!("the page has no password yet; choose one at {}", site.setup_link())
            }
        }
        async move {
            loop {
                let sampled = history::Sample::take(&*gateway);
                let outcome = sampled.map(|sample| site.history.lock().add(sample));
                gateway.host().note_outcome("measuring for the page", &outcome);
                if tokio::time::timeout(history::INTERVAL, &mut self.accepting).await.is_ok() {
                    return;
                }
            }
        }
    }
}

fn router(site: &Arc<Site>) -> Router {
    Router::new()
        .route("/", get(pages::overview))
        .route("/friends", get(pages::friends))
        .route("/copies", get(copies::page))
        .route("/devices", get(pages::devices))
        .route("/snapshots", get(snapshots::page))
        .route("/sheet", get(sheet::page))
        .route("/settings", get(settings::page))
        .route("/do/{action}", post(actions::act))
        .route("/login", get(entry::login_form).post(entry::login))
        .route("/password", get(entry::password_form).post(entry::set_password))
        .route("/setup", get(setup::form).post(setup::draft))
        .route("/setup/confirm", post(setup::confirm))
        .route("/setup/recover", get(setup::recover_form).post(setup::recover))
        .route("/setup/call", get(call::page).post(call::give_up))
        .layer(middleware::from_fn_with_state(once::Forms::default(), once::forms))
        .layer(middleware::from_fn_with_state(site.clone(), guard::private))
        .route("/porch-ca.pem", get(pages::cacert))
        .merge(porch_page::assets::routes())
        .route("/metrics", get(metrics::metrics))
        .fallback(async || show::Failure::new(StatusCode::NOT_FOUND, "There is no such page."))
        .layer(DefaultBodyLimit::max(limits::FORM_BYTES_MAX))
        .layer(middleware::from_fn_with_state(site.clone(), guard::browser))
        .route("/healthz", get(metrics::health))
        .route(&format!("{RESTIC_PREFIX}{{*path}}"), any(restic))
        .layer(middleware::from_fn_with_state(site.clone(), guard::everyone))
        .with_state(site.clone())
}

async fn restic(
    State(site): State<Arc<Site>>,
    Extension(client): Extension<Client>,
    request: Request,
) -> Response {
    match site.gateway() {
        Some(gateway) => gateway.restic(client.is_tls, request).await,
        None => (StatusCode::SERVICE_UNAVAILABLE, "the gateway is starting\n").into_response(),
    }
}

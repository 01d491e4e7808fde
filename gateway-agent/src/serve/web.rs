//! The HTTP port: the page, first-run set-up, metrics, and restic's REST protocol.

mod actions;
mod entry;
mod flow;
mod guard;
mod history;
mod listen;
mod metrics;
mod pages;
pub mod password;
mod plot;
mod sessions;
mod settings;
mod setup;
mod show;
mod tls;

use std::{net::SocketAddr, sync::Arc, time::Duration};

use anyhow::Result;
use axum::{
    Extension, Router,
    extract::{DefaultBodyLimit, Request, State},
    http::{StatusCode, header},
    middleware,
    response::{IntoResponse, Response},
    routing::{any, get, post},
};
use parking_lot::{Mutex, RwLock};
use porch_core::limits;
use tokio::net::TcpListener;
use tokio_util::task::AbortOnDropHandle;

use self::{history::History, listen::Client, password::Doorman, sessions::Sessions};
use super::rest::{self, shelf::Shelf};
use crate::{
    gateway::Gateway,
    home::{
        config_file,
        folder::{Lock, StateFolder},
        identity::Identity,
        ports::{self, authority},
        settings::Settings,
    },
};

/// How often set-up looks whether a command has made the home.
const HOME_POLL: Duration = Duration::from_millis(200);

/// The open port. It serves from before there is a home until the daemon ends.
pub struct Server {
    site: Arc<Site>,
    /// The setting that it was opened with.
    listen: SocketAddr,
    accepting: AbortOnDropHandle<()>,
}

/// What the handlers share.
struct Site {
    folder: StateFolder,
    address: SocketAddr,
    phase: RwLock<Phase>,
    doorman: Doorman,
    sessions: Sessions,
    /// A home whose phrase is on show, and which is made once that is confirmed.
    draft: Mutex<Option<setup::Draft>>,
    history: Mutex<History>,
    shelf: Shelf,
}

#[derive(Clone)]
enum Phase {
    Vacant(Arc<Settings>),
    Starting(Arc<Settings>),
    Running(Arc<Gateway>),
}

impl Site {
    fn gateway(&self) -> Option<Arc<Gateway>> {
        match &*self.phase.read() {
            Phase::Running(gateway) => Some(gateway.clone()),
            _ => None,
        }
    }

    fn is_vacant(&self) -> bool {
        matches!(*self.phase.read(), Phase::Vacant(_))
    }

    fn settings(&self) -> Arc<Settings> {
        match &*self.phase.read() {
            Phase::Vacant(settings) | Phase::Starting(settings) => settings.clone(),
            Phase::Running(gateway) => gateway.settings(),
        }
    }

    fn setup_link(&self) -> String {
        format!("http://{}/setup?token={}", authority(self.address), self.doorman.token())
    }
}

impl Server {
    /// Opens `listen.http`.
    pub async fn start(folder: &StateFolder) -> Result<Self> {
        let settings = Arc::new(config_file::load(folder)?);
        let listen = settings.listen_http;
        let listener = ports::bind(folder, "listen.http", listen, async |address| {
            let listener = TcpListener::bind(address).await?;
            Ok((listener.local_addr()?.port(), listener))
        })
        .await?;
        let site = Arc::new(Site {
            folder: folder.clone(),
            address: listener.local_addr()?,
            phase: RwLock::new(Phase::Starting(settings)),
            doorman: Doorman::default(),
            sessions: Sessions::default(),
            draft: Mutex::default(),
            history: Mutex::default(),
            shelf: Shelf::default(),
        });
        let accepting = tokio::spawn(listen::serve(site.clone(), listener, router(&site)));
        Ok(Self { site, listen, accepting: AbortOnDropHandle::new(accepting) })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.site.address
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
        let lock = lock_soon(folder).await?;
        if settings.listen_http == self.listen {
            return Ok((self, lock));
        }
        self.accepting.abort();
        let _ = self.accepting.await;
        Ok((Self::start(folder).await?, lock))
    }

    /// Serves a running gateway. This ends only if the port does.
    pub fn serve(mut self, gateway: Arc<Gateway>) -> impl Future<Output = ()> {
        let site = self.site.clone();
        *site.phase.write() = Phase::Running(gateway.clone());
        match password::stored(&site.folder) {
            Ok(Some(_)) => tracing::info!("the page is at http://{}/", authority(site.address)),
            _ => {
                tracing::info!("the page has no password yet; choose one at {}", site.setup_link())
            }
        }
        async move {
            loop {
                site.shelf.tidy();
                let sampled = history::Sample::take(&gateway);
                let outcome = sampled.map(|sample| site.history.lock().add(sample));
                gateway.note_outcome("measuring for the page", &outcome);
                if tokio::time::timeout(history::INTERVAL, &mut self.accepting).await.is_ok() {
                    return;
                }
            }
        }
    }
}

/// Whoever made the home has the lock for a moment longer.
async fn lock_soon(folder: &StateFolder) -> Result<Lock> {
    const TRIES: u32 = 150;
    for _ in 0..TRIES {
        match folder.lock() {
            Ok(lock) => return Ok(lock),
            Err(_) => tokio::time::sleep(HOME_POLL).await,
        }
    }
    folder.lock()
}

fn router(site: &Arc<Site>) -> Router {
    let asset = |kind: &'static str, text: &'static str| {
        get(move || async move { ([(header::CONTENT_TYPE, kind)], text) })
    };
    Router::new()
        .route("/", get(pages::overview))
        .route("/friends", get(pages::friends))
        .route("/devices", get(pages::devices))
        .route("/settings", get(settings::page))
        .route("/do/{action}", post(actions::act))
        .route("/login", get(entry::login_form).post(entry::login))
        .route("/password", get(entry::password_form).post(entry::set_password))
        .route("/setup", get(setup::form).post(setup::draft))
        .route("/setup/confirm", post(setup::confirm))
        .route("/setup/recover", get(setup::recover_form).post(setup::recover))
        .route("/porch-ca.pem", get(pages::cacert))
        .route(
            "/porch.css",
            asset("text/css; charset=utf-8", include_str!("../../assets/porch.css")),
        )
        .route(
            "/porch.js",
            asset("text/javascript; charset=utf-8", include_str!("../../assets/porch.js")),
        )
        .route("/icon.svg", asset("image/svg+xml", include_str!("../../assets/icon.svg")))
        .route("/metrics", get(metrics::metrics))
        .fallback(async || show::Failure::new(StatusCode::NOT_FOUND, "There is no such page."))
        .layer(DefaultBodyLimit::max(limits::FORM_BYTES_MAX))
        .layer(middleware::from_fn_with_state(site.clone(), guard::browser))
        .route("/healthz", get(metrics::health))
        .route(&format!("{}{{*path}}", rest::PREFIX), any(restic))
        .layer(middleware::from_fn_with_state(site.clone(), guard::everyone))
        .with_state(site.clone())
}

async fn restic(
    State(site): State<Arc<Site>>,
    Extension(client): Extension<Client>,
    request: Request,
) -> Response {
    match site.gateway() {
        Some(gateway) => rest::answer(&gateway, &site.shelf, client.is_tls, request).await,
        None => (StatusCode::SERVICE_UNAVAILABLE, "the gateway is starting\n").into_response(),
    }
}

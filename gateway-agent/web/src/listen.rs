//! Accepting connections. One port speaks both plain HTTP and TLS, told apart by the first byte.

use std::{net::IpAddr, sync::Arc, time::Duration};

use crate::site::Client;
use anyhow::Result;
use axum::{Router, extract::Request};
use hyper::{
    body::Incoming,
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use porch_core::limits;
use porch_host::signal::Signal;
use porch_host::{
    claims::Claims,
    disk::blocking,
    transfer::{ACCEPT_RETRY, within},
};
use socket2::{SockRef, TcpKeepalive};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::{TcpListener, TcpStream},
};

use crate::{guard, site::Site, tls::Acceptors};

/// The first byte of every TLS handshake, and of no HTTP request.
const TLS_HANDSHAKE: u8 = 0x16;
/// A connection that sends no request is closed after this. Go's clients hang up sooner, at 90 s,
/// so that none sends into a connection that is just closing.
const IDLE: Duration = Duration::from_secs(100);
/// A new connection gets this long to say something.
const GREETING: Duration = Duration::from_secs(20);

/// The way to the page for a browser on a paired device, through that device's own connection.
#[derive(Default)]
pub struct Door(std::sync::OnceLock<Router>);

impl Door {
    pub(crate) fn lead_to(&self, router: Router) {
        self.0.get_or_init(|| router);
    }

    /// Speaks HTTP on a stream from the device at `ip`.
    pub async fn serve(&self, stream: impl AsyncRead + AsyncWrite + Unpin, ip: IpAddr) {
        let Some(router) = self.0.get() else { return };
        let client = Client { ip, is_tls: false, is_carried: true };
        if let Err(error) = speak(stream, client, router.clone()).await {
            tracing::debug!("a device's connection to the page ended: {error:#}");
        }
    }
}

/// Serves every connection that the limits allow.
pub async fn serve(site: Arc<Site>, listener: TcpListener, router: Router) {
    let (open, acceptors) = (Claims::new(&Signal::default()), Arc::new(Acceptors::default()));
    loop {
        let Ok((stream, peer)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_RETRY).await;
            continue;
        };
        let ip = peer.ip().to_canonical();
        // Outsiders, who are only told to go away, share one allowance and cannot use up the rest.
        let key = guard::is_local(ip, &site.settings().web_networks).then_some(ip);
        let claim = open.up_to(key, limits::HTTP_CONNECTIONS_PER_CLIENT_MAX);
        let Some(claim) = claim.filter(|_| open.total() <= limits::HTTP_CONNECTIONS_MAX) else {
            continue;
        };
        let (site, router, acceptors) = (site.clone(), router.clone(), acceptors.clone());
        tokio::spawn(async move {
            if let Err(error) = connection(&site, &acceptors, stream, ip, router).await {
                tracing::debug!("an HTTP connection from {ip} ended: {error:#}");
            }
            drop(claim);
        });
    }
}

async fn connection(
    site: &Site,
    acceptors: &Acceptors,
    stream: TcpStream,
    ip: IpAddr,
    router: Router,
) -> Result<()> {
    stream.set_nodelay(true)?;
    // A laptop whose lid was closed in mid-request says no goodbye.
    SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(IDLE))?;
    let mut first = [0];
    within(GREETING, stream.peek(&mut first)).await?;
    if first != [TLS_HANDSHAKE] {
        return speak(stream, Client { ip, is_tls: false, is_carried: false }, router).await;
    }
    let settings = site.settings();
    anyhow::ensure!(guard::is_local(ip, &settings.web_networks), "it is not on the LAN");
    let acceptor = blocking(|| acceptors.current(&site.folder, site.address, &settings.web_hosts))?;
    let stream = within(GREETING, acceptor.accept(stream)).await?;
    speak(stream, Client { ip, is_tls: true, is_carried: false }, router).await
}

async fn speak(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    client: Client,
    router: Router,
) -> Result<()> {
    let router = TowerToHyperService::new(router);
    let service = service_fn(move |mut request: Request<Incoming>| {
        request.extensions_mut().insert(client);
        router.call(request)
    });
    let mut http = http1::Builder::new();
    http.timer(TokioTimer::new())
        .header_read_timeout(IDLE)
        .max_buf_size(limits::HTTP_HEAD_BYTES_MAX);
    Ok(http.serve_connection(TokioIo::new(stream), service).await?)
}

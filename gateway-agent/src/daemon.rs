//! Starting the gateway: open everything, start the servers and workers, and wait for the end.

mod dns_update;
pub mod memory;
mod profile;
mod upkeep;
mod whereabouts;

use std::sync::Arc;

use anyhow::{Result, bail};
use porch_host::{
    Host, Surroundings,
    home::{config_file, folder::StateFolder, ports::bind},
    worker,
};
use porch_network::Network;
use porch_terminal::signals::StopSignals;

use crate::{
    gateway::Gateway,
    links::{self, Libp2p},
    places,
    report::alerts,
    roles::Roles,
    schema::MIGRATIONS,
    serve::{away, control, lan, page::Page},
};

/// Why the daemon stopped without an error.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum End {
    /// It was asked to.
    Stopped,
    /// Its catalogue is damaged. Once that is set aside, a new start rebuilds it.
    Damaged,
}

/// Waits for the signal to stop, which from now on no longer kills the process.
pub fn stop_signal() -> Result<impl Future<Output = End>> {
    let mut signals = StopSignals::new()?;
    Ok(async move {
        signals.next().await;
        End::Stopped
    })
}

/// Runs the gateway in a state folder that this process has locked, until `stop`.
pub async fn run(
    folder: &StateFolder,
    accept_empty_storage: bool,
    http: porch_web::Server,
    stop: impl Future<Output = End>,
) -> Result<End> {
    let settings = config_file::load(folder)?;
    let host = Arc::new(Host::open(
        folder,
        MIGRATIONS,
        settings.clone(),
        accept_empty_storage,
        Surroundings::real(),
    )?);
    let key = &host.identity().key;
    let endpoint = bind(folder, "listen.lan", settings.listen_lan, async |address| {
        let endpoint = lan::listen(key, address)?;
        Ok((endpoint.local_addr()?.port(), endpoint))
    })
    .await?;
    let started = bind(folder, "listen.wan", settings.listen_wan, async |address| {
        let memory = whereabouts::remembered(&host);
        let settings = porch_network::Settings { memory, ..links::settings(&settings, address) };
        let started = Network::start(key, settings).await?;
        Ok((started.0.port(), started))
    })
    .await?;
    let network = started.0.clone();
    let roles = Roles::load(
        host.clone(),
        Arc::new(Libp2p::new(started).with_lanes(key)),
        places::opener(network.clone()),
    )?;
    roles.start();
    let lan_address = endpoint.local_addr()?;
    let _announcement = lan::announce::Announcement::start(&host, lan_address);
    let gateway =
        Arc::new(Gateway::new(roles.clone(), network.clone(), lan_address, http.address()));
    profile::start(&gateway)?;
    host.keep_running(control::serve(gateway.clone(), control::listen(folder)?));
    host.keep_running(lan::serve(gateway.clone(), endpoint.clone()));
    away::start(&gateway)?;
    alerts::start(&gateway);
    http.open(&gateway.page);
    host.keep_running(http.serve(Page::start(gateway.clone())));
    host.keep_running(memory::trim(host.clone()));
    host.keep_running(whereabouts::follow(gateway.clone()));
    worker::start(&host, &gateway, dns_update::Updater::new(network.clone()));
    worker::start(&host, &gateway, upkeep::DiskChecker::default());
    let name = gateway.circle.name(host.identity().home());
    tracing::info!("{name} is running at {}", network.share_address());

    let end = tokio::select! {
        end = stop => end,
        () = host.damaged() => End::Damaged,
        () = network.failed() => bail!("the gateway's network stopped; start it again"),
        () = host.failed() => bail!("a part of the gateway stopped; start it again"),
    };
    host.stop();
    host.note_outcome("recording history", &roles.save_time());
    endpoint.close(0u32.into(), b"");
    network.shut_down().await;
    Ok(end)
}

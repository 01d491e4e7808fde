//! Starting the gateway: open everything, start the servers and workers, and wait for the end.

pub mod memory;

use std::{net::SocketAddr, sync::Arc};

use anyhow::{Result, bail};
use porch_network::Network;
use tokio::{
    signal::unix::{SignalKind, signal},
    task::JoinSet,
};

use crate::{
    base::disk::blocking,
    catalogue::Catalogue,
    circle::{membership, probe::Prober},
    gateway::{
        Gateway, Parts,
        uplink::{self, Timekeeper},
        worker::drive,
    },
    heal::{
        self, audit::Auditor, collect::Collector, handover::Mover, recode::Recoder,
        refit::Refitter, repair::Repairer, upkeep::Keeper,
    },
    hold::tend::Tender,
    home::{config_file, folder::StateFolder, identity::Identity, ports::bind, settings::Settings},
    restore::{
        fetch::Fetcher,
        recover::{self, Recoverer},
    },
    scatter::{evict::Evictor, seal::Sealer, send::Sender},
    serve::{control, lan, wan, web},
    storage::Storage,
    vault::survey,
    watch::{
        alerts::{Alerter, Heartbeat},
        drill::Driller,
        odds::Follower,
    },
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
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => End::Stopped,
            _ = interrupt.recv() => End::Stopped,
        }
    })
}

/// Runs the gateway in a state folder that this process has locked, until `stop`.
pub async fn run(
    folder: &StateFolder,
    accept_empty_storage: bool,
    http: web::Server,
    stop: impl Future<Output = End>,
) -> Result<End> {
    let (identity, settings) = (Identity::load(folder)?, config_file::load(folder)?);
    let catalogue = Catalogue::open(&folder.catalogue())?;
    let storage = Storage::open(folder, settings.storage_path.as_deref(), accept_empty_storage)?;
    let endpoint = bind(folder, "listen.lan", settings.listen_lan, async |address| {
        let endpoint = lan::listen(&identity.key, address)?;
        Ok((endpoint.local_addr()?.port(), endpoint))
    })
    .await?;
    let (network, streams) = bind(folder, "listen.wan", settings.listen_wan, async |address| {
        let started = Network::start(&identity.key, network_settings(&settings, address)).await?;
        Ok((started.0.port(), started))
    })
    .await?;
    let (folder, lan_address) = (folder.clone(), endpoint.local_addr()?);
    let gateway = Arc::new(Gateway::new(Parts {
        folder,
        identity,
        settings,
        catalogue,
        storage,
        network,
        lan_address,
        http_address: http.address(),
    })?);
    blocking(|| prepare(&gateway))?;

    uplink::apply(&gateway);
    let _announcement = lan::announce::Announcement::start(&gateway);
    let mut tasks = JoinSet::new();
    tasks.spawn(http.serve(gateway.clone()));
    tasks.spawn(control::serve(gateway.clone(), control::listen(&gateway.folder)?));
    tasks.spawn(lan::serve(gateway.clone(), endpoint.clone()));
    tasks.spawn(wan::serve(gateway.clone(), streams));
    tasks.spawn(memory::trim(gateway.clone()));
    tasks.spawn(heal::hours::run(gateway.clone()));
    tasks.spawn(drive(gateway.clone(), Prober::default()));
    tasks.spawn(drive(gateway.clone(), Timekeeper));
    tasks.spawn(drive(gateway.clone(), Sealer));
    tasks.spawn(drive(gateway.clone(), Sender));
    tasks.spawn(drive(gateway.clone(), Evictor));
    tasks.spawn(drive(gateway.clone(), Tender));
    tasks.spawn(drive(gateway.clone(), Fetcher::default()));
    tasks.spawn(drive(gateway.clone(), Recoverer::default()));
    tasks.spawn(drive(gateway.clone(), Repairer::default()));
    tasks.spawn(drive(gateway.clone(), Auditor::default()));
    tasks.spawn(drive(gateway.clone(), Mover::default()));
    tasks.spawn(drive(gateway.clone(), Refitter::default()));
    tasks.spawn(drive(gateway.clone(), Recoder::default()));
    tasks.spawn(drive(gateway.clone(), Collector::default()));
    tasks.spawn(drive(gateway.clone(), Keeper::default()));
    tasks.spawn(drive(gateway.clone(), Follower::default()));
    tasks.spawn(drive(gateway.clone(), Driller::default()));
    tasks.spawn(drive(gateway.clone(), Alerter::default()));
    tasks.spawn(drive(gateway.clone(), Heartbeat::default()));
    tracing::info!(
        "{} is running at {}",
        gateway.circle.name(gateway.identity.home()),
        gateway.network.share_address()
    );

    let end = tokio::select! {
        end = stop => end,
        () = gateway.damaged.notified() => End::Damaged,
        () = gateway.network.failed() => bail!("the gateway's network stopped; start it again"),
        ended = tasks.join_next() => bail!("a part of the gateway stopped ({ended:?}); start it again"),
    };
    tasks.abort_all();
    endpoint.close(0u32.into(), b"");
    gateway.network.shut_down().await;
    Ok(end)
}

fn prepare(gateway: &Gateway) -> Result<()> {
    if gateway.is_recovered() {
        survey::tidy(gateway)?;
    } else {
        survey::adopt_stripes(gateway)?;
        for friend in gateway.circle.friends() {
            gateway.circle.peer(friend.home, |peer| peer.watch.unheard = true);
        }
    }
    // The collector tries again, and until then the status is not to be trusted.
    gateway.note_outcome("recording losses", &membership::act_on(gateway));
    recover::finish_if_heard(gateway)?;
    gateway.note_outcome("saving the roster", &membership::announce_addresses(gateway));
    Ok(())
}

fn network_settings(settings: &Settings, listen: SocketAddr) -> porch_network::Settings {
    porch_network::Settings {
        listen: Some(listen),
        upnp: settings.upnp && !listen.ip().is_loopback(),
        announce: settings.announce.clone(),
        ..Default::default()
    }
}

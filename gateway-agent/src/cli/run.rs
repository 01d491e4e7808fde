//! `run`: the process around the daemon.

use std::{io::IsTerminal, time::Duration};

use anyhow::Result;
use porch_host::{
    catalogue,
    home::{
        create,
        folder::{Lock, StateFolder},
        identity::Identity,
    },
    report::Report,
};
use serde_json::json;
use tracing_subscriber::EnvFilter;

use super::system;
use crate::daemon::{self, End, memory};

/// A home's link is full long before a gateway needs more threads, and each costs memory.
const THREADS_MAX: usize = 4;
/// Shorter than the workers' tick, or their turns would keep every thread of a busy hour alive.
/// On Windows threads stay: they issue the polls of sockets, and Wine may lose one whose thread ends.
const SPARE_THREAD_LIFE: Duration =
    if cfg!(windows) { Duration::from_secs(3600) } else { Duration::from_millis(500) };
/// Short, since the folder may as well belong to a gateway that is running.
const LOCK_PATIENCE: Duration = Duration::from_secs(10);

#[derive(clap::Args)]
pub struct Args {
    /// Start although the storage folder is empty, because its disk is lost for good
    #[arg(long)]
    accept_empty_storage: bool,
}

pub fn run(folder: &StateFolder, args: &Args) -> Result<Report> {
    let filter =
        EnvFilter::try_from_env("PORCH_LOG").unwrap_or_else(|_| EnvFilter::new("error,porch=info"));
    let log = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .log_internal_errors(false);
    log.with_ansi(std::io::stderr().is_terminal()).init();
    // An empty folder stays unlocked, so that `init` and `recover` work beside the set-up page.
    let mut lock = match create::check_vacant(folder) {
        Ok(()) => None,
        Err(_) => Some(Identity::load(folder).and_then(|_| folder.lock_within(LOCK_PATIENCE))?),
    };
    system::prepare(folder)?;

    memory::share_one_pool();
    let threads = std::thread::available_parallelism().map_or(2, usize::from).clamp(2, THREADS_MAX);
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(threads)
        .thread_keep_alive(SPARE_THREAD_LIFE)
        .enable_all()
        .build()?;
    let end = runtime.block_on(serve(folder, args, &mut lock));
    // Every write is safe against being cut off, so the tasks simply end with the process.
    std::mem::forget(runtime);
    let is_damaged = end.as_ref().map_or_else(catalogue::is_damage, |end| *end == End::Damaged);
    if !is_damaged {
        return end.map(|_| Report::new(String::new(), json!({ "stopped": true })));
    }
    system::start_afresh(folder, lock)
}

async fn serve(folder: &StateFolder, args: &Args, lock: &mut Option<Lock>) -> Result<End> {
    let mut stop = std::pin::pin!(daemon::stop_signal()?);
    let mut http = porch_web::Server::start(
        folder,
        porch_web::Recover { from: crate::places::recover, by_call: super::await_call::for_page },
    )
    .await?;
    if lock.is_none() {
        (http, *lock) = tokio::select! {
            made = http.wait_for_home() => made.map(|(http, lock)| (http, Some(lock)))?,
            end = &mut stop => return Ok(end),
        };
    }
    daemon::run(folder, args.accept_empty_storage, http, stop).await
}

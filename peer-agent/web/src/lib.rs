//! The device's page, in the browser. Start at `routes`.

mod access;
mod deleted;
mod doorway;
mod download;
mod files;
mod folders;
mod jobs;
mod location;
mod lookout;
mod lost;
mod moving;
mod overview;
mod picker;
mod pondering;
mod routes;
mod settings;
mod site;
mod space;
mod versions;
mod welcome;
mod words;

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use porch_browse::loopback::Port;
use porch_files::platform::desktop;
use porch_state::{folder::State, interrupt};
use porch_tasks::device::Device;
use serde::{Deserialize, Serialize};

use self::{access::Ticket, site::Site};

const LOCK: &str = "page";
const RUNNING: &str = "page.json";
/// Started from a menu, nobody will ever press Ctrl-C. An open tab keeps it alive.
const IDLE_MAX: Duration = Duration::from_secs(3600);
/// How long a second `porch open` waits for a first that is only starting.
const START_MAX: Duration = Duration::from_secs(5);
const GLANCE: Duration = Duration::from_millis(200);

/// How to open the page.
pub struct Opening {
    pub port: u16,
    pub starts_browser: bool,
    /// For a rescue, its warnings. The page then offers only files.
    pub rescue: Option<Vec<String>>,
}

#[derive(Serialize, Deserialize)]
struct Running {
    port: u16,
}

/// Serves the page until it is idle or interrupted. If it is being served already, only shows it.
/// Either way `tell` gets a link that works once.
pub fn open(device: &Device, opening: Opening, tell: impl FnOnce(&str)) -> Result<()> {
    let state = &device.state;
    let Some(_lock) = state.try_lock(LOCK)? else {
        return show(device, running_port(state)?, opening.starts_browser, tell);
    };
    // A page that was killed leaves its port behind.
    let _ = std::fs::remove_file(state.path(RUNNING));
    let port = Port::open(&device.runtime, opening.port)?;
    porch_page::plain::hide(state.folder());
    access::void_tickets(state);
    let site = Site::new(device, port.address, opening.rescue);
    let number = port.address.port();
    port.serve(&device.runtime, routes::router(site));
    state.write(RUNNING, &Running { port: number })?;
    show(device, number, opening.starts_browser, tell)?;
    while interrupt::sleep(GLANCE).is_ok() && site.idle_for() < IDLE_MAX {}
    let _ = std::fs::remove_file(state.path(RUNNING));
    site.wind_up();
    Ok(())
}

fn running_port(state: &State) -> Result<u16> {
    let started = Instant::now();
    while started.elapsed() < START_MAX {
        if let Some(Running { port }) = state.read(RUNNING)? {
            return Ok(port);
        }
        interrupt::sleep(GLANCE)?;
    }
    bail!("another `porch open` is running, and does not say where; end it first")
}

fn show(device: &Device, port: u16, starts_browser: bool, tell: impl FnOnce(&str)) -> Result<()> {
    let link = |ticket: Ticket| {
        anyhow::Ok(format!("http://127.0.0.1:{port}/enter?ticket={}", ticket.issue(&device.state)?))
    };
    if starts_browser && let Err(error) = desktop::open_browser(&link(Ticket { is_in_view: true })?)
    {
        device.listener.note(&format!("warning: cannot start a browser: {error}"));
    }
    tell(&link(Ticket { is_in_view: false })?);
    Ok(())
}

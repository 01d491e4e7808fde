//! A named pipe. Windows lets only its creator and administrators write to one.
//!
//! Pipes lie in no folder, so each run draws a name and leaves it in a file. That file is locked
//! for as long as the name is ours, since afterwards any user could take it.

use std::{fs::File, io, path::Path, time::Duration};

use porch_store::{durable, system::is_among};
pub use tokio::net::windows::named_pipe::NamedPipeClient as Stream;
use tokio::net::windows::named_pipe::{ClientOptions, NamedPipeServer, ServerOptions};

/// How to get past a refusal.
pub const AS_ROOT: &str = "as administrator";

const START: &str = r"\\.\pipe\porch-gateway-";
const ERROR_PIPE_BUSY: u32 = 231;
/// The daemon is between two callers only for a moment.
const BUSY_PAUSE: Duration = Duration::from_millis(20);
const BUSY_PAUSES_MAX: usize = 500;

pub struct Listener {
    name: String,
    next: NamedPipeServer,
    _lock: File,
}

impl Listener {
    pub fn bind(path: &Path) -> io::Result<Self> {
        let ending = format!("{:032x}", rand::random::<u128>());
        let name = format!("{START}{ending}");
        let next = ServerOptions::new().first_pipe_instance(true).create(&name)?;
        durable::replace(path, ending.as_bytes())?;
        let lock = File::open(path)?;
        lock.lock_shared().map(|()| Self { name, next, _lock: lock })
    }

    pub async fn accept(&mut self) -> io::Result<NamedPipeServer> {
        let connected = self.next.connect().await;
        let stream = std::mem::replace(&mut self.next, ServerOptions::new().create(&self.name)?);
        connected.map(|()| stream)
    }
}

pub async fn connect(path: &Path) -> io::Result<Stream> {
    if File::open(path)?.try_lock().is_ok() {
        return Err(io::ErrorKind::ConnectionRefused.into());
    }
    let name = format!("{START}{}", durable::read_text(path)?);
    for _ in 0..BUSY_PAUSES_MAX {
        match ClientOptions::new().open(&name) {
            Err(error) if is_among(&error, &[ERROR_PIPE_BUSY]) => {
                tokio::time::sleep(BUSY_PAUSE).await;
            }
            opened => return opened,
        }
    }
    Err(io::ErrorKind::TimedOut.into())
}

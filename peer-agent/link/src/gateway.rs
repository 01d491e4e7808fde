//! The device's side of the LAN protocol, as blocking calls that outlast a gateway's restart.

pub mod away;
pub mod fetch;
mod lan;
mod lanes;
pub mod link;
mod mdns;
mod objects;
pub mod permission;
pub mod store;
pub mod succession;
mod unreachable;

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow, bail};
use parking_lot::Mutex;
use porch_core::{
    ids::{ObjectId, Stamp},
    limits, units,
};
use porch_repo::{
    report::Progress,
    store::{Granted, reason},
};
use porch_state::interrupt;
use porch_wire::{
    frame::{self, FrameError},
    lan::{REVISION, Reply, Request, Status, Task, Terms, Wait},
    refusal::Reason,
};
use quinn::{RecvStream, SendStream};
use tokio::{
    io::{AsyncRead, AsyncWriteExt},
    runtime::Handle,
    sync::watch,
};

use self::{lanes::Lanes, link::Link, store::Line};

/// How long work in progress waits for a gateway that went away: enough for a small box to reboot.
const RECONNECT_FOR: Duration = Duration::from_secs(120);
/// How often one request may start over in a new tunnel with fresh patience. On a slow line a pack
/// takes minutes, and may see several networks.
const MOVES_MAX: u32 = 10;
/// A gateway that takes its time says so every few seconds; this much silence means it is stuck.
const SILENCE_MAX: Duration = Duration::from_secs(120);
/// How long a reader who is given errors waits first: enough for a friend's connection to be redialled.
const IMPATIENT_FOR: Duration = Duration::from_secs(5);
/// The pause before a request is made again.
const RETRY_PAUSE: Duration = Duration::from_millis(300);
/// Tidying up must not hold up a command that has already failed.
const FAREWELL_MAX: Duration = Duration::from_secs(2);

/// The time given with `--timeout` has passed.
#[derive(Debug, thiserror::Error)]
#[error("gave up after {}{}", units::duration(*.after), .waiting.as_ref().map(|why| format!(": {why}")).unwrap_or_default())]
pub struct TimedOut {
    after: Duration,
    waiting: Option<String>,
}

/// The gateway does not know all that this device may ask.
#[derive(Debug, thiserror::Error)]
#[error("the gateway runs an older Porch than this device; upgrade Porch there")]
pub struct TooOld;

/// The home's gateway.
pub struct Gateway {
    runtime: Handle,
    link: Arc<Link>,
    lanes: Lanes,
    progress: Box<dyn Progress>,
    limit: Mutex<Option<(Instant, Duration)>>,
    waiting: Mutex<Option<String>>,
    /// Counts the replies that say the gateway is still at work.
    waits_heard: AtomicU64,
    fetched: AtomicU64,
    is_impatient: bool,
    called_off: watch::Sender<bool>,
}

struct Exchange {
    send: SendStream,
    receive: RecvStream,
}

impl Gateway {
    /// Connects, or says promptly that the gateway is out of reach.
    pub fn connect(runtime: &Handle, link: Arc<Link>, progress: Box<dyn Progress>) -> Result<Self> {
        let gateway = Self {
            runtime: runtime.clone(),
            link,
            progress,
            lanes: Lanes::default(),
            limit: None.into(),
            waiting: None.into(),
            waits_heard: 0.into(),
            fetched: 0.into(),
            is_impatient: false,
            called_off: watch::Sender::new(false),
        };
        gateway.block_on(async { Ok(gateway.link.connection().await?) })?;
        Ok(gateway)
    }

    /// The same gateway, but what is out of reach is an error and not a wait.
    pub fn impatient(mut self) -> Self {
        self.is_impatient = true;
        self
    }

    /// How it is reached.
    pub fn connection_kind(&self) -> away::ConnectionKind {
        self.link.connection_kind()
    }

    /// Interrupts every call, from now on.
    pub fn call_off(&self) {
        self.called_off.send_replace(true);
    }

    /// What is being waited for.
    pub fn waiting(&self) -> Option<String> {
        self.waiting.lock().clone()
    }

    /// What it has fetched from friends while this device waited.
    pub fn fetched(&self) -> u64 {
        self.fetched.load(Ordering::Relaxed)
    }

    /// Makes every call fail once `timeout` has passed, counted from now.
    pub fn set_timeout(&self, timeout: Option<Duration>) {
        *self.limit.lock() = timeout.map(|timeout| (Instant::now(), timeout));
    }

    /// The home as this device sees it.
    pub fn status(&self) -> Result<Status> {
        self.status_for(None)
    }

    /// The same, for an agent that says whether it has a desktop to show findings on.
    pub fn status_for(&self, agent_has_desktop: Option<bool>) -> Result<Status> {
        match self.ask(&Request::Ask { agent_has_desktop })? {
            Reply::Status(status) => Ok(*status),
            _ => Err(unexpected()),
        }
    }

    /// Joins a browser's connection to the gateway's page, until either ends.
    pub fn carry_page(&self, browser: std::net::TcpStream) -> Result<()> {
        let Exchange { send, receive } = self.call(&Request::Page, async |mut exchange| {
            self.reply(&mut exchange).await.map(|_| exchange)
        })?;
        browser.set_nonblocking(true)?;
        self.block_on(async {
            let (mut browser, mut page) =
                (tokio::net::TcpStream::from_std(browser)?, tokio::io::join(receive, send));
            Ok(tokio::io::copy_bidirectional(&mut browser, &mut page).await.map(drop)?)
        })
    }

    /// Fails, and says what to do, if the gateway does not know all that this device may ask.
    pub fn check_age(&self) -> Result<()> {
        match self.call(&Request::Revision, async |mut exchange| self.reply(&mut exchange).await) {
            Ok(Reply::Revision(REVISION..)) => Ok(()),
            Err(error) if reason(&error) != Some(Reason::Invalid) => Err(error),
            _ => Err(TooOld.into()),
        }
    }

    /// Says that the gateway is too old, if that is why it refused.
    fn blame_age<T>(&self, outcome: Result<T>) -> Result<T> {
        if outcome.as_ref().is_err_and(|error| reason(error) == Some(Reason::Invalid)) {
            self.check_age()?;
        }
        outcome
    }

    /// Sends `request` and lets `handle` read the replies, starting over if the connection breaks.
    fn call<T>(
        &self,
        request: &Request,
        mut handle: impl AsyncFnMut(Exchange) -> Result<T>,
    ) -> Result<T> {
        self.block_on(async {
            let (mut failing_since, mut moves) = (None, 0);
            loop {
                let tunnels = self.link.tunnels();
                let waits_heard = self.waits_heard.load(Ordering::Relaxed);
                let error = match async { handle(self.open(request).await?).await }.await {
                    Ok(answer) => return Ok(answer),
                    Err(error) => error,
                };
                if reason(&error) == Some(Reason::Busy) {
                    self.set_waiting(Some(error.to_string()));
                } else if !is_broken(&error) {
                    return Err(error);
                } else {
                    if self.waits_heard.load(Ordering::Relaxed) != waits_heard {
                        // The gateway was back and at work on it, so this is a new outage.
                        failing_since = None;
                    }
                    if self.link.tunnels() != tunnels && moves < MOVES_MAX {
                        (failing_since, moves) = (None, moves + 1);
                    }
                    let patience = if self.is_impatient { IMPATIENT_FOR } else { RECONNECT_FOR };
                    if failing_since.get_or_insert_with(Instant::now).elapsed() > patience {
                        return Err(error.context("lost the gateway, and it did not come back"));
                    }
                    self.set_waiting(Some("Lost the gateway; trying again".into()));
                }
                tokio::time::sleep(RETRY_PAUSE).await;
            }
        })
    }

    async fn open(&self, request: &Request) -> Result<Exchange> {
        let connection = self.link.connection().await?;
        let (mut send, receive) = in_time(connection.open_bi()).await?.map_err(io::Error::from)?;
        in_time(frame::write(&mut send, request)).await??;
        Ok(Exchange { send, receive })
    }

    async fn reply(&self, exchange: &mut Exchange) -> Result<Reply> {
        self.reply_on(&mut exchange.receive, SILENCE_MAX).await
    }

    async fn reply_on(
        &self,
        receive: &mut (impl AsyncRead + Unpin),
        patience: Duration,
    ) -> Result<Reply> {
        let mut moving_at = Instant::now();
        loop {
            match within(patience, frame::read(receive)).await?? {
                Reply::Waiting { why } => {
                    match &why {
                        Wait::Fetching => moving_at = Instant::now(),
                        Wait::Blocked(why)
                            if self.is_impatient && moving_at.elapsed() > IMPATIENT_FOR =>
                        {
                            bail!("it is out of reach now: {}", porch_core::text::printable(why));
                        }
                        Wait::Blocked(_) => {}
                    }
                    self.waits_heard.fetch_add(1, Ordering::Relaxed);
                    self.set_waiting(Some(why.into()));
                }
                Reply::Refused(refusal) => return Err(refusal.into()),
                reply @ (Reply::Ready | Reply::Bytes { .. } | Reply::Leased(_)) => {
                    self.set_waiting(None);
                    return Ok(reply);
                }
                reply => return Ok(reply),
            }
        }
    }

    fn block_on<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let (limit, mut called_off) = (*self.limit.lock(), self.called_off.subscribe());
        let timed_out = async {
            let Some((start, after)) = limit else { return std::future::pending().await };
            if let Some(left) = after.checked_sub(start.elapsed()) {
                tokio::time::sleep(left).await;
            }
            TimedOut { after, waiting: self.waiting.lock().clone() }
        };
        self.runtime.block_on(async {
            tokio::select! {
                biased;
                () = interrupt::raised() => Err(interrupt::Interrupted.into()),
                _ = called_off.wait_for(|is| *is) => Err(interrupt::Interrupted.into()),
                timed_out = timed_out => Err(timed_out.into()),
                outcome = work => outcome,
            }
        })
    }
}

impl Line for Gateway {
    fn set_waiting(&self, why: Option<String>) {
        self.progress.waiting(why.as_deref());
        *self.waiting.lock() = why;
    }

    fn add_fetched(&self, bytes: u64) {
        if bytes > 0 {
            self.progress
                .fetched(self.fetched.fetch_add(bytes, Ordering::Relaxed).saturating_add(bytes));
        }
    }

    fn pause(&self) -> Result<()> {
        self.block_on(async {
            tokio::time::sleep(RETRY_PAUSE).await;
            Ok(())
        })
    }

    fn ask(&self, request: &Request) -> Result<Reply> {
        self.blame_age(self.call(request, async |mut exchange| self.reply(&mut exchange).await))
    }

    fn ask_pages(&self, request: &Request) -> Result<Vec<Reply>> {
        self.call(request, async |mut exchange| {
            let mut pages = Vec::new();
            loop {
                match self.reply(&mut exchange).await? {
                    Reply::Done => return Ok(pages),
                    page => pages.push(page),
                }
                if pages.len() > limits::LISTING_ENTRIES_MAX.div_ceil(limits::PAGE_ENTRIES_MAX) {
                    bail!("the vault has more than {} objects", limits::LISTING_ENTRIES_MAX);
                }
            }
        })
    }

    fn try_order(&self, request: &Request) -> bool {
        let once = async { self.reply(&mut self.open(request).await?).await };
        let outcome =
            self.runtime.block_on(async { tokio::time::timeout(FAREWELL_MAX, once).await });
        outcome.is_ok_and(|reply| {
            reply.err().is_none_or(|error| reason(&error) == Some(Reason::NotFound))
        })
    }

    fn lease(&self, task: Task) -> Result<Granted> {
        self.blame_age(self.call(&Request::Lease { task }, async |mut exchange| {
            match self.reply(&mut exchange).await? {
                Reply::Leased(stamp) => Ok(Granted::new(stamp, exchange)),
                _ => Err(unexpected()),
            }
        }))
    }

    fn put(&self, object: ObjectId, bytes: &[u8], terms: Terms) -> Result<Stamp> {
        self.blame_age(self.send_object(object, bytes, terms))
    }

    fn get(
        &self,
        object: ObjectId,
        offset: u64,
        len: Option<u64>,
        into: &mut Vec<u8>,
    ) -> Result<()> {
        self.receive_object(object, offset, len, into)
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        self.runtime.block_on(self.link.close());
    }
}

/// Writes `bytes`, failing if the other side takes none of them for too long.
pub async fn send_all(stream: &mut SendStream, bytes: &[u8]) -> io::Result<()> {
    for slice in bytes.chunks(limits::SLICE_BYTES) {
        in_time(AsyncWriteExt::write_all(stream, slice)).await??;
    }
    Ok(())
}

/// Fails if one `step` of an exchange makes no progress.
pub async fn in_time<T>(step: impl Future<Output = T>) -> io::Result<T> {
    within(SILENCE_MAX, step).await
}

async fn within<T>(patience: Duration, step: impl Future<Output = T>) -> io::Result<T> {
    Ok(tokio::time::timeout(patience, step).await?)
}

/// The error for a reply that does not fit its request.
pub fn unexpected() -> anyhow::Error {
    anyhow!("the gateway's answer makes no sense here; run the same version of Porch on both")
}

/// Whether `error`, from an exchange, means that the gateway went out of reach.
fn is_broken(error: &anyhow::Error) -> bool {
    error.is::<io::Error>()
        || error.downcast_ref().is_some_and(|it| !matches!(it, link::Unreachable::Unwelcome(_)))
        || matches!(error.downcast_ref(), Some(FrameError::Io(_)))
}

/// Makes nothing of a connection that broke. An error with an explanation on top stays one.
pub fn ignore_broken(error: anyhow::Error) -> Result<()> {
    let is_bare =
        error.chain().next().is_some_and(|top| top.is::<io::Error>() || top.is::<FrameError>());
    if is_bare && is_broken(&error) { Ok(()) } else { Err(error) }
}

//! The simulation's end of a device's line: one request at a time, and all that can cut it off.

use std::{
    collections::BTreeMap,
    future::pending,
    sync::{Arc, Weak},
    time::Duration,
};

use anyhow::{Result, bail};
use parking_lot::Mutex;
use porch_core::ids::{PublicKey, RestoreId};
use porch_gateway::{roles::Roles, serve::lan::vault::VaultRequest};
use porch_host::transfer;
use porch_repo::{cipher::Cipher, store::reason};
use porch_wire::{
    frame,
    lan::{Reply, Request},
    refusal::{Reason, Refusal},
};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, DuplexStream},
    sync::watch,
    time::{Instant, sleep},
};

use crate::{home::STRIPE_BYTES, records::Records};

/// A gateway says every few seconds that it is still at work. To keep that cheap over days, a device
/// listens for this long, and then asks again each hour.
const LISTEN_FOR: [Duration; 2] = [Duration::from_secs(300), Duration::from_secs(20)];
const HOUR: Duration = Duration::from_secs(3600);
/// As long as a real device waits for a gateway that went away.
const RECONNECT_FOR: Duration = Duration::from_secs(120);

/// The story ended a task.
#[derive(Debug, thiserror::Error)]
#[error("it was cut off")]
pub struct CutOff;

/// The gateway is off, or the device elsewhere.
#[derive(Debug, thiserror::Error)]
#[error("the gateway is out of reach")]
pub struct Away;

/// What a home's devices share.
pub struct Outlet {
    /// Nothing while it is off.
    pub gateway: Mutex<Option<Roles>>,
    pub records: Mutex<Records>,
    pub cipher: Cipher,
}

/// What a task is being kept waiting for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Wait {
    Room,
    /// Friends' blocks, or the end of a recovery.
    Friends,
}

/// One device's way to its gateway.
pub struct Port {
    pub outlet: Arc<Outlet>,
    pub key: PublicKey,
    pub state: watch::Sender<State>,
    /// Restores that the gateway could not be told the end of.
    pub abandoned: Mutex<Vec<RestoreId>>,
    claims: Mutex<Vec<Weak<Claim>>>,
}

#[derive(Default)]
pub struct State {
    pub is_asleep: bool,
    pub is_travelling: bool,
    /// After so many more requests, a task is cut off; or the lid is closed on it.
    pub cut_after: Option<u64>,
    pub doze_after: Option<u64>,
    /// The tasks up to this number are to end.
    pub ended: u64,
    pub tasks: u64,
    /// By task, what it waits for and since when.
    pub waits: BTreeMap<u64, (Wait, Instant)>,
}

/// The open stream that tells the gateway of a running task.
type Claim = Mutex<Option<DuplexStream>>;

#[derive(Default)]
pub struct Answer {
    pub replies: Vec<Reply>,
    pub bytes: Vec<u8>,
    pub claim: Arc<Claim>,
}

impl Port {
    pub fn new(outlet: Arc<Outlet>, key: PublicKey) -> Self {
        Self {
            outlet,
            key,
            state: watch::Sender::default(),
            abandoned: Mutex::default(),
            claims: Mutex::default(),
        }
    }

    /// Changes how things stand. A device that sleeps or leaves loses its connection.
    pub fn change(&self, change: impl FnOnce(&mut State)) {
        self.state.send_modify(change);
        if !self.is_present() {
            let claims = std::mem::take(&mut *self.claims.lock());
            claims.iter().filter_map(Weak::upgrade).for_each(|claim| drop(claim.lock().take()));
        }
    }

    /// Whether it is awake and at home.
    pub fn is_present(&self) -> bool {
        let state = self.state.borrow();
        !state.is_asleep && !state.is_travelling
    }
}

/// Makes one task's requests.
pub struct Exchanger {
    port: Arc<Port>,
    task: u64,
    is_cut: bool,
}

impl Exchanger {
    pub fn new(port: Arc<Port>) -> Self {
        port.state.send_modify(|state| state.tasks += 1);
        let task = port.state.borrow().tasks;
        Self { port, task, is_cut: false }
    }

    pub async fn sleep(&mut self, span: Duration) -> Result<()> {
        self.unless_ended(async {
            sleep(span).await;
            Ok(())
        })
        .await
    }

    pub async fn exchange(&mut self, request: &Request, body: &[u8]) -> Result<Answer> {
        let is_now = |after: &mut Option<u64>| {
            let was = after.take();
            *after = was.and_then(|left| left.checked_sub(1));
            was == Some(0)
        };
        self.port.change(|state| {
            self.is_cut |= is_now(&mut state.cut_after);
            state.is_asleep |= is_now(&mut state.doze_after);
        });
        let answer = self.unless_ended(self.patiently(request, body)).await;
        self.port.outlet.records.lock().tried(request);
        let is_idle =
            |it: &Answer| matches!(&it.replies[..], [Reply::Progress(it)] if it.ready.is_empty());
        self.note_wait(answer.as_ref().is_ok_and(is_idle).then_some(Wait::Friends));
        answer
    }

    async fn unless_ended<T>(&self, work: impl Future<Output = Result<T>>) -> Result<T> {
        let mut state = self.port.state.subscribe();
        let ended = async { drop(state.wait_for(|it| self.is_cut || it.ended >= self.task).await) };
        tokio::select! { biased; () = ended => bail!(CutOff), outcome = work => outcome }
    }

    async fn patiently(&self, request: &Request, body: &[u8]) -> Result<Answer> {
        let (mut listen_for, mut was_away) = (LISTEN_FOR[0], false);
        loop {
            drop(self.port.state.subscribe().wait_for(|state| !state.is_asleep).await);
            let pause = match self.once(request, body, listen_for).await {
                Ok(Some(answer)) => return Ok(answer),
                Ok(None) => HOUR,
                Err(error) if reason(&error) == Some(Reason::Busy) => {
                    self.note_wait(Some(Wait::Friends));
                    HOUR
                }
                Err(error) if error.is::<Refusal>() => return Err(error),
                Err(_) if was_away => bail!(Away),
                Err(_) => RECONNECT_FOR,
            };
            (listen_for, was_away) = (LISTEN_FOR[1], pause == RECONNECT_FOR);
            sleep(pause).await;
        }
    }

    /// Nothing if the gateway kept it waiting for all of `listen_for`.
    async fn once(
        &self,
        request: &Request,
        body: &[u8],
        listen_for: Duration,
    ) -> Result<Option<Answer>> {
        let (mut stream, mut answer, began) =
            (self.connect(request)?, Answer::default(), Instant::now());
        loop {
            match frame::read(&mut stream).await? {
                Reply::Refused(refusal) => return Err(refusal.into()),
                Reply::Waiting { .. } => {
                    self.note_wait(Some(self.wait_of(request)));
                    if began.elapsed() > listen_for {
                        return Ok(None);
                    }
                }
                Reply::Ready => drop(stream.write_all(body).await),
                Reply::Bytes { len } => {
                    answer.bytes.resize(len as usize, 0);
                    stream.read_exact(&mut answer.bytes).await?;
                    return Ok(Some(answer));
                }
                page @ (Reply::Objects(_) | Reply::Snapshots(_)) => answer.replies.push(page),
                last => {
                    if matches!(last, Reply::Leased(_)) {
                        *answer.claim.lock() = Some(stream);
                        let mut claims = self.port.claims.lock();
                        claims.retain(|claim| claim.strong_count() > 0);
                        claims.push(Arc::downgrade(&answer.claim));
                    }
                    answer.replies.push(last);
                    return Ok(Some(answer));
                }
            }
        }
    }

    fn connect(&self, request: &Request) -> Result<DuplexStream> {
        let gateway = self.port.outlet.gateway.lock().clone();
        let Roles { host, circle, owner, .. } =
            gateway.filter(|_| self.port.is_present()).ok_or(Away)?;
        let (ours, theirs) = tokio::io::duplex(STRIPE_BYTES as usize);
        let (device, request) = (self.port.key, request.clone());
        host.spawn(async move {
            let (receive, send) = &mut tokio::io::split(theirs);
            let asked = VaultRequest { circle: &circle, owner: &owner, device, send, receive };
            if let Err(error) = asked.answer(request, pending::<()>()).await {
                let _ = transfer::say(send, &Reply::Refused(transfer::refusal(&error))).await;
            }
        });
        Ok(ours)
    }

    fn wait_of(&self, request: &Request) -> Wait {
        let is_open =
            self.port.outlet.gateway.lock().as_ref().is_some_and(|it| it.host.is_recovered());
        match request {
            Request::Put { .. } if is_open => Wait::Room,
            _ => Wait::Friends,
        }
    }

    fn note_wait(&self, wait: Option<Wait>) {
        self.port.state.send_if_modified(|state| {
            let before = state.waits.remove(&self.task).filter(|(it, _)| Some(*it) == wait);
            let now = wait.map(|wait| before.unwrap_or((wait, Instant::now())));
            state.waits.extend(now.map(|now| (self.task, now)));
            false
        });
    }
}

impl Drop for Exchanger {
    fn drop(&mut self) {
        self.note_wait(None);
    }
}

//! A device's line to its gateway's own handler of requests, in memory.
//!
//! The device's code blocks, so each of its tasks has a thread. The simulation stands still while that
//! runs, and the thread while the simulation does, so a seed fixes the order of everything.

mod exchange;

use std::{
    any::Any,
    sync::{Arc, mpsc},
    time::Duration,
};

use anyhow::{Result, bail};
use parking_lot::{Mutex, MutexGuard};
use porch_core::ids::{Kind, ObjectId, RestoreId, Stamp};
use porch_link::gateway::store::Line;
use porch_repo::store::{Granted, reason};
use porch_wire::lan::{Reply, Request, Task, Terms};

use self::exchange::{Answer, Exchanger};
pub use self::exchange::{Away, CutOff, Outlet, Port};
use crate::records::Records;

/// A real device asks again within a second, which would make a long wait costly to play.
const PAUSE_MAX: Duration = Duration::from_secs(3600);

enum Call {
    Request(Request, Vec<u8>),
    Sleep(Duration),
    End(Box<dyn Any + Send>),
}

/// One task's end of the line.
pub struct MemoryLine {
    port: Arc<Port>,
    calls: mpsc::Sender<Call>,
    answers: Mutex<mpsc::Receiver<Result<Answer>>>,
    pause: Mutex<Duration>,
    /// The backup is stopped before it stores an index.
    is_mistake: Mutex<bool>,
    is_recorded: Mutex<bool>,
}

/// Runs `work` as the `task` of the device at `port`.
pub async fn run<T: Send + 'static>(
    port: Arc<Port>,
    work: impl FnOnce(Arc<MemoryLine>) -> Result<T> + Send + 'static,
) -> Result<T> {
    let ((calls, called), (answer, answers)) = (mpsc::channel(), mpsc::channel());
    let line = MemoryLine {
        port: port.clone(),
        calls: calls.clone(),
        answers: answers.into(),
        pause: Duration::ZERO.into(),
        is_mistake: false.into(),
        is_recorded: true.into(),
    };
    std::thread::spawn(move || {
        let outcome = work(Arc::new(line));
        let _ = calls.send(Call::End(Box::new(outcome)));
    });
    let mut exchanger = Exchanger::new(port);
    loop {
        let call = called.recv().expect("a device's task has panicked");
        let _ = answer.send(match call {
            Call::Request(request, body) => exchanger.exchange(&request, &body).await,
            Call::Sleep(span) => exchanger.sleep(span).await.map(|()| Answer::default()),
            Call::End(outcome) => return *outcome.downcast().unwrap(),
        });
    }
}

impl MemoryLine {
    pub fn records(&self) -> MutexGuard<'_, Records> {
        self.port.outlet.records.lock()
    }

    pub fn sleep(&self, span: Duration) -> Result<()> {
        self.call(Call::Sleep(span)).map(drop)
    }

    /// Has the backup that follows send its packs, and then stop.
    pub fn make_a_mistake(&self) {
        *self.is_mistake.lock() = true;
    }

    /// For objects that are not in the vault's format, which the records could not read.
    pub fn keep_no_records(&self) {
        *self.is_recorded.lock() = false;
    }

    /// Ends a restore, or leaves that to the device's next task.
    pub fn end_restore(&self, restore: RestoreId) {
        if !self.try_order(&Request::EndRestore { restore }) {
            self.port.abandoned.lock().push(restore);
        }
    }

    /// Ends those, as the real agent does.
    pub fn end_abandoned(&self) {
        let abandoned = std::mem::take(&mut *self.port.abandoned.lock());
        abandoned.into_iter().for_each(|restore| self.end_restore(restore));
    }

    fn call(&self, call: Call) -> Result<Answer> {
        let answers = self.answers.lock();
        self.calls.send(call).or(Err(CutOff))?;
        answers.recv().or(Err(CutOff))?
    }

    fn request(&self, request: &Request) -> Result<Answer> {
        self.call(Call::Request(request.clone(), Vec::new()))
    }
}

impl Line for MemoryLine {
    fn ask(&self, request: &Request) -> Result<Reply> {
        let reply = self.request(request)?.replies.remove(0);
        self.records().done(request);
        Ok(reply)
    }

    fn ask_pages(&self, request: &Request) -> Result<Vec<Reply>> {
        let mut replies = self.request(request)?.replies;
        replies.pop();
        self.records().listed(request, &replies);
        Ok(replies)
    }

    fn try_order(&self, request: &Request) -> bool {
        self.order(request).err().is_none_or(|it| reason(&it).is_some())
    }

    fn lease(&self, task: Task) -> Result<Granted> {
        let answer = self.request(&Request::Lease { task })?;
        let [Reply::Leased(stamp)] = answer.replies[..] else { bail!("{:?}", answer.replies) };
        Ok(Granted::new(stamp, answer.claim))
    }

    fn put(&self, object: ObjectId, bytes: &[u8], terms: Terms) -> Result<Stamp> {
        if *self.is_mistake.lock() {
            match object.kind {
                Kind::Pack => drop(self.records().mistakes.insert(object.name)),
                _ => bail!(CutOff),
            }
        }
        if *self.is_recorded.lock() {
            self.records().sending(object, bytes, &self.port.outlet.cipher)?;
        }
        let request = Request::Put { object, len: bytes.len() as u64, terms };
        match &self.call(Call::Request(request, bytes.to_vec()))?.replies[..] {
            [Reply::Stored(stamp)] => Ok(*stamp),
            replies => bail!("{replies:?}"),
        }
    }

    fn get(
        &self,
        object: ObjectId,
        offset: u64,
        len: Option<u64>,
        into: &mut Vec<u8>,
    ) -> Result<()> {
        *into = self.request(&Request::Get { object, offset, len })?.bytes;
        *self.pause.lock() = Duration::ZERO;
        Ok(())
    }

    fn set_waiting(&self, _: Option<String>) {}

    fn pause(&self) -> Result<()> {
        let pause = (*self.pause.lock() * 2).clamp(Duration::from_secs(1), PAUSE_MAX);
        *self.pause.lock() = pause;
        self.sleep(pause)
    }
}

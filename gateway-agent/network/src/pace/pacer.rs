//! Makes streams wait for their turns.

use std::{
    task::{Context, Poll, ready},
    time::Instant,
};

use futures::FutureExt;
use parking_lot::Mutex;
use tokio::sync::{Notify, oneshot};

use super::{
    Class,
    turns::{Flow, Turns},
};

/// One limited rate.
pub(crate) struct Pacer {
    started: Instant,
    turns: Mutex<Turns<oneshot::Sender<usize>>>,
    changed: Notify,
}

impl Pacer {
    pub fn new() -> Self {
        Self { started: Instant::now(), turns: Mutex::new(Turns::new()), changed: Notify::new() }
    }

    /// In bytes a second. `None` is unlimited, and 0 a pause.
    pub fn set_rate(&self, rate: Option<u64>) {
        self.turns.lock().set_rate(self.started.elapsed(), rate);
        self.changed.notify_one();
    }

    pub async fn run(&self) {
        loop {
            let wait = {
                let mut turns = self.turns.lock();
                turns.retain(|waiter| !waiter.is_closed());
                self.give_due(&mut turns);
                turns.wait()
            };
            match wait {
                Some(wait) => drop(tokio::time::timeout(wait, self.changed.notified()).await),
                None => self.changed.notified().await,
            }
        }
    }

    fn give_due(&self, turns: &mut Turns<oneshot::Sender<usize>>) {
        while let Some((bytes, waiter)) = turns.next(self.started.elapsed()) {
            let _ = waiter.send(bytes);
        }
    }

    /// `None` when there is no limit to wait for.
    fn ask(&self, flow: Flow, wanted: usize) -> Option<oneshot::Receiver<usize>> {
        let mut turns = self.turns.lock();
        turns.rate()?;
        let (waiter, turn) = oneshot::channel();
        turns.join(flow, wanted, waiter);
        self.give_due(&mut turns);
        if turn.is_empty() {
            self.changed.notify_one();
        }
        Some(turn)
    }
}

/// What one direction of one stream may still move, under two limits.
#[derive(Default)]
pub(crate) struct Allowances([Allowance; 2]);

impl Allowances {
    /// How many of `wanted` bytes may move now.
    pub fn poll(
        &mut self,
        cx: &mut Context<'_>,
        pacers: [&Pacer; 2],
        flow: Flow,
        mut wanted: usize,
    ) -> Poll<usize> {
        for (allowance, pacer) in self.0.iter_mut().zip(pacers) {
            wanted = ready!(allowance.poll(cx, pacer, flow, wanted));
        }
        Poll::Ready(wanted)
    }

    pub fn spend(&mut self, bytes: usize) {
        for allowance in &mut self.0 {
            allowance.bytes = allowance.bytes.saturating_sub(bytes);
        }
    }
}

#[derive(Default)]
struct Allowance {
    bytes: usize,
    turn: Option<oneshot::Receiver<usize>>,
}

impl Allowance {
    fn poll(
        &mut self,
        cx: &mut Context<'_>,
        pacer: &Pacer,
        flow: Flow,
        wanted: usize,
    ) -> Poll<usize> {
        if flow.class == Class::Control || wanted == 0 {
            return Poll::Ready(wanted);
        }
        if self.bytes == 0 {
            self.turn = self.turn.take().or_else(|| pacer.ask(flow, wanted));
            let Some(turn) = &mut self.turn else { return Poll::Ready(wanted) };
            self.bytes = ready!(turn.poll_unpin(cx)).unwrap_or(wanted);
            self.turn = None;
        }
        Poll::Ready(self.bytes.min(wanted))
    }
}

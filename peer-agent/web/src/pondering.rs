//! An answer that may take longer than a page should, and that its refreshes then pick up.

use std::{
    sync::{Arc, OnceLock, mpsc},
    time::Duration,
};

use anyhow::Result;
use parking_lot::Mutex;
use porch_repo::threads;

/// A page waits this long before it shows without the answer.
const PATIENCE: Duration = Duration::from_secs(2);
/// One for each of the tabs that somebody may have open.
const QUESTIONS_MAX: usize = 4;

/// The answer, or why there is none; empty while it is worked out.
pub type Slot<T> = Arc<OnceLock<Result<T, String>>>;

/// The last questions, each with its answer.
pub struct Pondering<T>(Mutex<Vec<(String, Slot<T>)>>);

impl<T> Default for Pondering<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}

impl<T: Send + Sync + 'static> Pondering<T> {
    /// Has `work` answer a question, unless it is at that already or an earlier answer `will_do`.
    pub fn ask(
        &self,
        question: &str,
        will_do: bool,
        work: impl FnOnce() -> Result<T> + Send + 'static,
    ) -> Result<Slot<T>> {
        let mut all = self.0.lock();
        all.retain(|(asked, slot)| asked != question || will_do || slot.get().is_none());
        if let Some((_, slot)) = all.iter().find(|(asked, _)| asked == question) {
            return Ok(slot.clone());
        }
        let (slot, (done, ended)) = (Slot::default(), mpsc::channel::<()>());
        let its = slot.clone();
        threads::deep_thread().spawn(move || {
            its.get_or_init(|| work().map_err(|error| super::words::remark(&format!("{error:#}"))));
            drop(done);
        })?;
        all.insert(0, (question.to_owned(), slot.clone()));
        all.truncate(QUESTIONS_MAX);
        drop(all);
        let _ = ended.recv_timeout(PATIENCE);
        Ok(slot)
    }

    /// Forgets the answers, which no longer hold.
    pub fn clear(&self) {
        self.0.lock().clear();
    }
}

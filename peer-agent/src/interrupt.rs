//! Ctrl-C and SIGTERM. The first asks work to stop and tidy up; the second ends the process.

use std::{
    sync::LazyLock,
    time::{Duration, Instant},
};

use anyhow::Result;
use tokio::{runtime::Handle, sync::watch};

use crate::platform;

/// How soon a sleeping thread notices an interrupt.
const GLANCE: Duration = Duration::from_millis(100);

static RAISED: LazyLock<watch::Sender<bool>> = LazyLock::new(|| watch::Sender::new(false));

/// The user or the system asked us to stop.
#[derive(Debug, thiserror::Error)]
#[error("interrupted; run the same command again to go on")]
pub struct Interrupted;

/// Takes over the signals. Only commands that have something to tidy up call this.
pub fn listen(runtime: &Handle) -> Result<()> {
    let _inside = runtime.enter();
    let mut signals = platform::StopSignals::new()?;
    runtime.spawn(async move {
        signals.next().await;
        RAISED.send_replace(true);
        signals.next().await;
        std::process::exit(1);
    });
    Ok(())
}

/// Fails once an interrupt has come.
pub fn check() -> Result<(), Interrupted> {
    if *RAISED.borrow() { Err(Interrupted) } else { Ok(()) }
}

/// Completes when an interrupt comes.
pub async fn raised() {
    // The sender is static, so waiting cannot fail.
    let _ = RAISED.subscribe().wait_for(|raised| *raised).await;
}

/// Sleeps for `span`, or until an interrupt.
pub fn sleep(span: Duration) -> Result<(), Interrupted> {
    let start = Instant::now();
    while let Some(left) = span.checked_sub(start.elapsed()) {
        check()?;
        std::thread::sleep(left.min(GLANCE));
    }
    check()
}

/// Runs `work`, which cannot be interrupted, and leaves it behind if an interrupt comes.
pub fn unless_raised<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let thread = std::thread::spawn(work);
    while !thread.is_finished() {
        sleep(GLANCE / 10)?;
    }
    check()?;
    thread.join().map_err(|_| anyhow::anyhow!("Porch crashed; please report this"))
}

//! Progress on standard error: a bar with a time estimate on a terminal, plain lines elsewhere.

use std::{
    io::{self, IsTerminal},
    time::{Duration, Instant},
};

use indicatif::{ProgressBar, ProgressStyle};
use parking_lot::Mutex;
use porch_core::{text, units};
use porch_repo::report::Progress;

use crate::output;

/// Often enough to show life in a log, seldom enough not to fill it.
const PLAIN_LINE_EVERY: Duration = Duration::from_secs(15);
const REDRAW_EVERY: Duration = Duration::from_millis(200);

const COUNTING: &str = "{prefix} {binary_bytes} at {binary_bytes_per_sec} {wide_msg}";
const ESTIMATING: &str =
    "{prefix} [{bar:24}] {binary_bytes} of {binary_total_bytes}, {eta} left {wide_msg}";

static ON_SCREEN: Mutex<Option<ProgressBar>> = Mutex::new(None);
static WAITING: Mutex<Option<(String, Instant)>> = Mutex::new(None);

/// Prints remarks, and what is being waited for.
pub struct Terminal;

impl Progress for Terminal {
    fn fetched(&self, bytes: u64) {
        if let Some(bar) = &*ON_SCREEN.lock() {
            let prefix = bar.prefix();
            let doing = prefix.split(" (").next().unwrap_or_default();
            bar.set_prefix(format!("{doing} ({} from friends)", units::size(bytes)));
        }
    }

    fn waiting(&self, why: Option<&str>) {
        why.map_or_else(moving, waiting);
    }

    fn note(&self, line: &str) {
        output::note(line);
    }
}

/// Counts the bytes of one piece of work.
pub struct Meter {
    bar: ProgressBar,
    /// When the last plain line was printed, if plain lines are wanted.
    last_line: Option<Mutex<Instant>>,
}

impl Meter {
    /// Starts showing work such as "Backing up".
    pub fn new(doing: &'static str) -> Self {
        if !io::stderr().is_terminal() {
            let bar = ProgressBar::hidden().with_prefix(doing);
            return Self { bar, last_line: Some(Mutex::new(Instant::now())) };
        }
        let bar = ProgressBar::no_length().with_prefix(doing).with_style(style(COUNTING));
        bar.enable_steady_tick(REDRAW_EVERY);
        *ON_SCREEN.lock() = Some(bar.clone());
        Self { bar, last_line: None }
    }
}

impl Progress for Meter {
    fn is_watched(&self) -> bool {
        !self.bar.is_hidden()
    }

    fn set_total(&self, bytes: u64) {
        self.bar.set_length(bytes);
        self.bar.set_style(style(ESTIMATING));
    }

    fn reset(&self) {
        self.bar.reset();
    }

    fn waiting(&self, why: Option<&str>) {
        why.map_or_else(moving, waiting);
    }

    fn note(&self, line: &str) {
        output::note(line);
    }

    fn add(&self, bytes: u64) {
        self.bar.inc(bytes);
        let Some(mut last_line) = self.last_line.as_ref().map(Mutex::lock) else { return };
        if last_line.elapsed() >= PLAIN_LINE_EVERY {
            *last_line = Instant::now();
            let total = self.bar.length().map(|total| format!(" of {}", units::size(total)));
            let done = units::size(self.bar.position());
            output::note(format!("{}: {done}{}", self.bar.prefix(), total.unwrap_or_default()));
        }
    }
}

impl Drop for Meter {
    fn drop(&mut self) {
        if self.is_watched() {
            ON_SCREEN.lock().take();
            self.bar.finish_and_clear();
        }
    }
}

/// Says what the work waits for. Words that differ only in their figures are not repeated at once.
fn waiting(why: &str) {
    if let Some(bar) = &*ON_SCREEN.lock() {
        return bar.set_message(text::printable(why));
    }
    let words = |text: &str| text.replace(|c: char| !c.is_alphabetic(), "");
    let mut last = WAITING.lock();
    let repeats = last.as_ref().is_some_and(|(said, when)| {
        said == why || (words(said) == words(why) && when.elapsed() < PLAIN_LINE_EVERY)
    });
    if !repeats {
        *last = Some((why.to_owned(), Instant::now()));
        output::note(why);
    }
}

/// Takes the words of [`waiting`] off the bar.
fn moving() {
    if let Some(bar) = &*ON_SCREEN.lock() {
        bar.set_message("");
    }
}

/// Runs `print` with the bar out of the way.
pub fn suspend(print: impl FnOnce()) {
    let bar = ON_SCREEN.lock().clone();
    match bar {
        Some(bar) => bar.suspend(print),
        None => print(),
    }
}

fn style(template: &str) -> ProgressStyle {
    let style = ProgressStyle::with_template(template);
    style.unwrap_or_else(|_| ProgressStyle::default_bar()).progress_chars("=> ")
}

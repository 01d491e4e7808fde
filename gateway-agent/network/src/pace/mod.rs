//! Sharing the line: caps, turns between friends, and backing off when its delay rises.

mod pacer;
mod turns;

pub(crate) use pacer::{Allowance, Pacer};
pub(crate) use turns::Flow;

use crate::Bandwidth;

/// The home's line to the internet.
pub(crate) struct Line {
    pub upload: Pacer,
    pub download: Pacer,
}

impl Line {
    pub fn new(bandwidth: Bandwidth) -> Self {
        let line = Self { upload: Pacer::new(), download: Pacer::new() };
        line.set(bandwidth);
        line
    }

    pub fn set(&self, bandwidth: Bandwidth) {
        let rate = |cap| if bandwidth.paused { Some(0) } else { cap };
        self.upload.set_rate(rate(bandwidth.upload));
        self.download.set_rate(rate(bandwidth.download));
    }

    pub async fn run(&self) {
        tokio::join!(self.upload.run(), self.download.run());
    }
}

//! Real gateways and devices on loopback, for end-to-end tests and benchmarks.
#![allow(dead_code, unused_imports, reason = "each test program uses a part")]

pub mod browser;
mod device;
pub mod files;
mod home;
pub mod http;
#[cfg(target_os = "linux")]
pub mod lab;
pub mod liar;
pub mod minio;
pub mod page;
pub mod photos;
mod process;
pub mod restic;
#[cfg(target_os = "linux")]
pub mod routers;
#[cfg(target_os = "linux")]
mod sites;
#[cfg(target_os = "linux")]
mod travel;

use std::{
    path::PathBuf,
    sync::atomic::{AtomicU32, Ordering},
    time::{Duration, Instant},
};

pub use device::Device;
pub use home::Home;
pub use process::{Daemon, Outcome, Program};

/// Far longer than anything takes, even on a loaded machine. It only ends a test that hangs.
/// `PORCH_PATIENCE` sets other seconds.
fn patience() -> Duration {
    Duration::from_secs(
        std::env::var("PORCH_PATIENCE").map_or(240, |seconds| seconds.parse().unwrap()),
    )
}

/// Waits until `look` finds something.
#[track_caller]
pub fn wait_for<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(started.elapsed() < patience(), "gave up waiting for {what}");
        std::thread::sleep(
            (started.elapsed() / 20).clamp(Duration::from_millis(10), Duration::from_millis(200)),
        );
    }
}

/// Waits until a condition holds.
#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    wait_for(what, || holds().then_some(()));
}

/// Whether a status has a finding of this cause.
pub fn has_finding(status: &serde_json::Value, cause: &str) -> bool {
    status["findings"].as_array().unwrap().iter().any(|it| it["cause"] == cause)
}

/// A free TCP port for another program. It lies below those that the system hands out, so that no
/// other test is given it meanwhile.
pub fn spare_port() -> u16 {
    static DRAWN: AtomicU32 = AtomicU32::new(0);
    wait_for("a spare port", || {
        let turn = std::process::id() % 500 * 20 + DRAWN.fetch_add(1, Ordering::Relaxed);
        let port = 20_000 + (turn % 10_000) as u16;
        std::net::TcpListener::bind(("127.0.0.1", port)).is_ok().then_some(port)
    })
}

/// A temporary folder for one test's homes, devices and files.
pub struct World {
    folder: tempfile::TempDir,
    /// Given to every home that is made from now on.
    pub settings: Vec<(String, String)>,
    next: AtomicU32,
}

impl World {
    /// A world whose gateways stay on loopback and keep friends' blocks themselves. They keep no
    /// local copy, so that a restore shows what friends have.
    pub fn new() -> Self {
        let world =
            Self { folder: tempfile::tempdir().unwrap(), settings: Vec::new(), next: 0.into() };
        let loopback = ["listen.lan", "listen.wan", "listen.http"].map(|key| (key, "127.0.0.1:0"));
        world.with(&loopback).with(&[
            ("network.upnp", "false"),
            ("network.mdns", "false"),
            ("storage.keep", "8GiB"),
            ("storage.local_copy", "0"),
        ])
    }

    /// The same world with more settings.
    pub fn with(mut self, settings: &[(&str, &str)]) -> Self {
        for (key, value) in settings {
            self.settings.retain(|(other, _)| other != key);
            self.settings.push((key.to_string(), value.to_string()));
        }
        self
    }

    /// A path that nothing uses yet.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(format!("{}-{name}", self.next.fetch_add(1, Ordering::Relaxed)))
    }

    /// A state folder with settings and no home in it.
    pub fn vacant(&self, name: &str) -> Home {
        Home::vacant(self.path(name), name, &self.settings)
    }

    /// A home that runs, alone.
    pub fn home(&self, name: &str) -> Home {
        let mut home = self.vacant(name);
        home.init();
        home.start();
        home
    }

    /// A home that runs and has joined the circle of `inviter`.
    pub fn friend_of(&self, inviter: &Home, name: &str) -> Home {
        let home = self.home(name);
        home.join(inviter);
        home
    }

    /// The home `oak` and `friends` others, `elm1` and so on, once each sees all the rest online.
    pub fn circle(&self, friends: usize) -> (Home, Vec<Home>) {
        let oak = self.home("oak");
        let others: Vec<Home> =
            (1..=friends).map(|at| self.friend_of(&oak, &format!("elm{at}"))).collect();
        others.iter().chain([&oak]).for_each(|home| home.wait_online(friends));
        (oak, others)
    }

    /// A device that is paired with `home`.
    pub fn device(&self, home: &Home, name: &str) -> Device {
        let device = Device::new(self.path(name), name);
        device.pair(home);
        device
    }

    /// A new gateway for the home of `phrase`, once it has rebuilt itself.
    pub fn recover(&self, name: &str, phrase: &str, friend: &Home) -> Home {
        let mut home = self.vacant(name);
        home.recover(phrase, friend).ok();
        home.start();
        home.wait("the recovery", |status| status["recovering"] == false);
        home
    }
}

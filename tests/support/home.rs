//! A gateway, driven through its command line.

use std::{fs, ops::Deref, path::PathBuf};

use rustix::process::Signal;
use serde_json::Value;
use sha2::{Digest, Sha256};

use super::{Daemon, Outcome, Program, files, http, wait_for};

pub struct Home {
    pub name: String,
    pub phrase: String,
    pub program: Program,
    pub daemon: Option<Daemon>,
}

impl Deref for Home {
    type Target = Program;

    fn deref(&self) -> &Program {
        &self.program
    }
}

impl Home {
    pub fn vacant(state: PathBuf, name: &str, settings: &[(String, String)]) -> Self {
        fs::create_dir_all(&state).unwrap();
        let config: String =
            settings.iter().map(|(key, value)| format!("{key} = {value:?}\n")).collect();
        fs::write(state.join("config.toml"), config).unwrap();
        let program = Program::built(env!("CARGO_BIN_EXE_porch-gateway"), state);
        Self { name: name.into(), phrase: String::new(), program, daemon: None }
    }

    pub fn init(&mut self) {
        self.phrase = self.json(&["init", "--name", &self.name])["phrase"].as_str().unwrap().into();
    }

    pub fn recover(&mut self, phrase: &str, friend: &Home) -> Outcome {
        self.phrase = phrase.into();
        self.with_env("PORCH_PHRASE", phrase).run(&["recover", "--from", &friend.address()])
    }

    /// Starts `recover --wait`, and gives the words of the command that it asks a friend to run.
    #[track_caller]
    pub fn await_call(&self, phrase: &str) -> (Daemon, Vec<String>) {
        let waiting = self.with_env("PORCH_PHRASE", phrase).spawn(&["recover", "--wait"]);
        let command = wait_for("the address", || {
            let said = Some(waiting.log()).filter(|said| said.contains("Waiting"))?;
            let line = said.lines().find_map(|line| line.trim().strip_prefix("porch-gateway "))?;
            Some(line.split(' ').map(str::to_owned).collect())
        });
        (waiting, command)
    }

    #[track_caller]
    pub fn set(&self, key: &str, value: &str) {
        self.run(&["config", "set", key, value]).ok();
    }

    /// Starts the daemon and waits until it answers.
    #[track_caller]
    pub fn start(&mut self) {
        let mut daemon = self.spawn(&["run"]);
        wait_for("the gateway to start", || {
            assert!(daemon.is_running(), "{} stopped", self.name);
            self.try_status()
        });
        self.daemon = Some(daemon);
    }

    /// Asks the daemon to stop, and waits for it.
    pub fn stop(&mut self) {
        let daemon = self.daemon.take().unwrap();
        daemon.signal(Signal::TERM);
        daemon.finish().ok();
    }

    /// As `kill -9`.
    pub fn kill(&mut self) {
        self.daemon = None;
    }

    /// A fire: the daemon and its disk are gone.
    pub fn destroy(&mut self) {
        self.kill();
        fs::remove_dir_all(&self.state).unwrap();
    }

    pub fn log(&self) -> String {
        self.daemon.as_ref().unwrap().log()
    }

    pub fn try_status(&self) -> Option<Value> {
        let outcome = self.run(&["status", "--json"]);
        (outcome.code == Some(0)).then(|| outcome.json())
    }

    #[track_caller]
    pub fn status(&self) -> Value {
        self.json(&["status"])
    }

    pub fn address(&self) -> String {
        self.status()["address"].as_str().unwrap().into()
    }

    /// The whole line of the status that a person would copy.
    pub fn address_line(&self) -> String {
        let status = self.run(&["status"]).ok().stdout;
        status.lines().find(|line| line.starts_with("Address ")).unwrap().into()
    }

    /// A fresh code from `invite` or `pair`.
    pub fn code(&self, command: &str) -> String {
        self.json(&[command])["code"].as_str().unwrap().into()
    }

    /// A fresh pairing code for a person.
    pub fn code_for(&self, person: &str) -> String {
        self.json(&["pair", "--for", person])["code"].as_str().unwrap().into()
    }

    /// Joins, with the one click that accepts all whom the inviter brings.
    #[track_caller]
    pub fn join(&self, inviter: &Home) {
        let joined = self.json(&["join", &inviter.code("invite")]);
        self.run(&["accept", "invitations", joined["inviter"].as_str().unwrap()]).ok();
    }

    /// Waits for a status of which `holds` is true.
    #[track_caller]
    pub fn wait(&self, what: &str, mut holds: impl FnMut(&Value) -> bool) -> Value {
        wait_for(&format!("{what} at {}", self.name), || self.try_status().filter(&mut holds))
    }

    #[track_caller]
    pub fn wait_online(&self, friends: usize) {
        let online = |status: &Value| {
            status["homes"]
                .as_array()
                .unwrap()
                .iter()
                .filter(|home| home["state"] == "online")
                .count()
        };
        self.wait("friends to be online", |status| online(status) == friends);
    }

    /// Waits until every stripe has all its blocks.
    #[track_caller]
    pub fn wait_whole(&self) -> Value {
        let is_whole = |stripes: &Value| {
            ["unscattered", "degraded", "lost"].iter().all(|state| stripes[state] == 0)
        };
        self.wait("every stripe to be safe", |status| {
            status["recovering"] == false && is_whole(&status["stripes"])
        })
    }

    /// Waits until the gateway has let go of its own stripes, so that only friends have them.
    #[track_caller]
    pub fn wait_drained(&self) -> Value {
        self.wait("the buffer to empty", |status| status["buffer"]["used"]["backups"] == 0)
    }

    /// What the status says of another home.
    #[track_caller]
    pub fn friend(&self, name: &str) -> Value {
        Self::named(&self.status()["homes"], name)
    }

    /// Waits until the status gives another home this state.
    #[track_caller]
    pub fn wait_friend(&self, name: &str, state: &str) -> Value {
        self.wait(&format!("{name} to be {state}"), |status| {
            Self::named(&status["homes"], name)["state"] == state
        })
    }

    /// Waits until the status gives a copy this state, and gives what it says of it.
    #[track_caller]
    pub fn wait_copy(&self, name: &str, state: &str) -> Value {
        let status = self.wait(&format!("{name} to be {state}"), |status| {
            Self::named(&status["copies"], name)["state"] == state
        });
        Self::named(&status["copies"], name)
    }

    /// Waits for policy hours to pass.
    #[track_caller]
    pub fn wait_hours(&self, hours: u64) -> Value {
        let until = self.status()["hour"].as_u64().unwrap() + hours;
        self.wait("hours to pass", |status| status["hour"].as_u64().unwrap() >= until)
    }

    /// Stores and deletes so many objects in a restic vault that their notes call for a checkpoint.
    pub fn churn(&self) {
        self.run(&["rest", "remove", "scratch"]);
        let login = self.json(&["rest", "add", "scratch"]);
        let vault = login["url"].as_str().unwrap().strip_prefix("rest:").unwrap();
        http::request("POST", &format!("{vault}config"), &[], b"config");
        let store = |number: u32| {
            let body = format!("{vault} {number}");
            let name = data_encoding::HEXLOWER.encode(&Sha256::digest(&body));
            let url = format!("{vault}data/{name}");
            assert_eq!(http::request("POST", &url, &[], body.as_bytes()).status, 200);
            url
        };
        for url in (0..400).map(store).collect::<Vec<_>>() {
            assert_eq!(http::request("DELETE", &url, &[], b"").status, 200);
        }
    }

    /// The entry of a JSON list that has this name, or null.
    pub fn named(list: &Value, name: &str) -> Value {
        list.as_array()
            .unwrap()
            .iter()
            .find(|entry| entry["name"] == name)
            .cloned()
            .unwrap_or_default()
    }

    /// The files of friends' blocks on the gateway, longest first.
    pub fn block_files(&self) -> Vec<PathBuf> {
        files::longest_first(&self.state.join("storage/blocks"))
    }
}

impl Drop for Home {
    fn drop(&mut self) {
        if std::thread::panicking() && self.daemon.is_some() {
            let status =
                self.command(&["status"]).output().map(|output| output.stdout).unwrap_or_default();
            eprintln!("=== {}\n{}", self.name, String::from_utf8_lossy(&status));
        }
    }
}

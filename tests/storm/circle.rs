//! The homes of a fault run, each in a network namespace of its own.

use std::{fs, path::Path};

use rustix::process::Signal;
use serde_json::Value;

use super::dice::Dice;
use crate::support::{
    Daemon, Device, Home, World,
    lab::{Lab, Site},
};

const FRIENDS: usize = 4;
const SETTINGS: &[(&str, &str)] = &[
    ("listen.lan", "127.0.0.1:7001"),
    ("listen.wan", "0.0.0.0:7000"),
    // Slow enough for faults to land in mid-transfer.
    ("network.upload", "1MB/s"),
    // Timeouts then take five seconds, so that many fire for homes that come back.
    ("repair.timeout", "24h"),
    ("timing.hour", "200ms"),
];
/// The owner's trash empties within a run, so that purging and dropping are hit too.
const OWNER_HOUR: &str = "100ms";

/// A home, with the device that it may lend space on.
pub struct Member {
    pub home: Home,
    pub site: Site,
    pub lender: Option<(Device, Option<Daemon>)>,
    pub is_frozen: bool,
}

impl Member {
    /// Starts or thaws the gateway, without waiting for it.
    pub fn revive(&mut self) {
        match &mut self.home.daemon {
            Some(daemon) => {
                assert!(daemon.is_running(), "{} stopped by itself", self.home.name);
                daemon.signal(Signal::CONT);
            }
            None => self.home.daemon = Some(self.home.spawn(&["run"])),
        }
        self.is_frozen = false;
    }

    /// Starts the lending device, if it is down.
    pub fn revive_lender(&mut self) {
        if let Some((device, agent)) = &mut self.lender {
            let agent = agent.get_or_insert_with(|| device.spawn(&["run"]));
            assert!(agent.is_running(), "a lending device stopped by itself");
        }
    }

    pub fn is_up(&self) -> bool {
        self.home.daemon.is_some() && !self.is_frozen
    }
}

/// The owner comes first among the members.
pub struct Circle<'a> {
    pub members: Vec<Member>,
    pub is_split: bool,
    lab: &'a Lab,
    programs: &'a Path,
    joined: usize,
    pub world: World,
}

impl<'a> Circle<'a> {
    pub fn new(lab: &'a Lab, programs: &'a Path) -> Self {
        let world = World::new().with(SETTINGS);
        let mut circle =
            Self { members: Vec::new(), is_split: false, lab, programs, joined: 0, world };
        let mut oak = circle.vacant("oak", lab.public());
        oak.home.set("timing.hour", OWNER_HOUR);
        oak.home.init();
        oak.home.start();
        circle.members.push(oak);
        circle.refill();
        circle
    }

    pub fn owner(&self) -> &Home {
        &self.members[0].home
    }

    pub fn friends(&self) -> usize {
        self.members.len() - 1
    }

    /// How many friends the owner says that it can lose. After a fire that took stripes on their
    /// way out, it says nothing until the next backup.
    pub fn margin(&self) -> Option<u64> {
        self.wait_converged()["homes_can_lose"].as_u64()
    }

    /// A device in the house of `home`, not yet paired.
    pub fn device(&self, home: &Home, name: &str) -> Device {
        let mut device = Device::new(self.world.path(name), name);
        device.program.binary = self.programs.join("porch");
        device.program.wrapper = home.wrapper.clone();
        device
    }

    /// Brings in a new home. Every other one keeps its blocks on a device.
    pub fn add_friend(&mut self) {
        self.joined += 1;
        let mut friend = self.vacant(&format!("elm{}", self.joined), self.lab.public());
        let lends = self.joined.is_multiple_of(2);
        if lends {
            friend.home.set("storage.keep", "0");
        }
        friend.home.init();
        friend.home.start();
        friend.home.join(self.owner());
        if lends {
            let desktop = self.device(&friend.home, "desktop");
            desktop.pair(&friend.home);
            desktop.run(&["lend", "1GiB"]).ok();
            friend.lender = Some((desktop, None));
            friend.revive_lender();
        }
        self.members.push(friend);
    }

    /// Brings the circle back to its size, once every home knows every other.
    pub fn refill(&mut self) {
        while self.friends() < FRIENDS {
            self.add_friend();
        }
        self.members.iter().for_each(|member| member.home.wait_online(FRIENDS));
    }

    /// Destroys a friend's home, and waits until the owner has noticed: until then it has no way to
    /// know that its stripes are not whole.
    pub fn destroy_friend(&mut self, at: usize) {
        let mut gone = self.members.remove(at);
        gone.lender = None;
        gone.home.destroy();
        self.owner().wait("the silence", |status| {
            Home::named(&status["homes"], &gone.home.name)["state"] != "online"
        });
    }

    /// Destroys the owner's gateway and starts a new one from the phrase, without waiting for it.
    pub fn burn(&mut self, dice: &mut Dice) {
        self.members[0].home.destroy();
        self.join_up();
        let helper = dice.below(self.friends()) + 1;
        self.members[helper].revive();
        let helper = &self.members[helper].home;
        helper.wait("an answer", |_| true);
        let mut oak = self.vacant("oak", self.members[0].site.clone());
        oak.home.set("timing.hour", OWNER_HOUR);
        oak.home.recover(&self.owner().phrase, helper).ok();
        oak.revive();
        self.members[0] = oak;
    }

    /// Kills a gateway, the owner's half the time, and removes its catalogue.
    pub fn remove_catalogue(&mut self, dice: &mut Dice) {
        let at = dice.below(2) * (dice.below(self.friends()) + 1);
        let member = &mut self.members[at];
        member.home.kill();
        // It is not there if the gateway has yet to make it.
        let _ = fs::remove_file(member.home.state.join("catalogue.sqlite"));
        member.revive();
    }

    /// Drops all packets between the members whose bit is set in `side` and the others.
    pub fn split(&mut self, side: usize) {
        let is_inside = |at: usize| side >> at & 1 == 1;
        for (at, member) in self.members.iter().enumerate() {
            let others = self.members.iter().enumerate();
            let beyond = others.filter(|(other, _)| is_inside(*other) != is_inside(at));
            let beyond: Vec<_> = beyond.map(|(_, other)| other.site.public_ip()).collect();
            member.site.edge.sh(&format!(
                "nft 'add table ip split
                add chain ip split in {{ type filter hook input priority 0; }}
                add rule ip split in ip saddr {{ {} }} drop'",
                beyond.join(",")
            ));
        }
        self.is_split = true;
    }

    /// Ends a partition.
    pub fn join_up(&mut self) {
        if std::mem::take(&mut self.is_split) {
            self.members.iter().for_each(|member| drop(member.site.edge.sh("nft flush ruleset")));
        }
    }

    /// Ends every fault.
    pub fn mend(&mut self) {
        self.join_up();
        for member in &mut self.members {
            member.revive();
            member.revive_lender();
        }
    }

    /// Waits until every stripe is whole at homes that answer, and the owner has no work left.
    pub fn wait_converged(&self) -> Value {
        for member in &self.members[1..] {
            member.home.wait("a holder to settle", |status| {
                let is_offloaded = member.lender.is_none()
                    || status["held"]["on_gateway_bytes"] == 0
                        && status["devices"][0]["state"] == "online";
                status["recovering"] == false && is_offloaded
            });
        }
        self.owner().wait("the circle to converge", |status| {
            let is_settled = |home: &Value| {
                let lives = self.members.iter().any(|member| home["name"] == member.home.name);
                home["state"] == if lives { "online" } else { "timed_out" }
            };
            status["recovering"] == false
                && ["unscattered", "degraded", "recoding"]
                    .iter()
                    .all(|it| status["stripes"][it] == 0)
                && status["buffer"]["used"]["backups"] == 0
                && status["problems"].as_array().unwrap().is_empty()
                && status["homes"].as_array().unwrap().iter().all(is_settled)
        })
    }

    fn vacant(&self, name: &str, site: Site) -> Member {
        let mut home = self.world.vacant(name);
        home.program.binary = self.programs.join("porch-gateway");
        home.program.wrapper = ["ip", "netns", "exec", site.host.name()].map(String::from).to_vec();
        Member { home, site, lender: None, is_frozen: false }
    }
}

//! What only shows between hosts, and which the daemon's gossip would hide: each test tells its
//! gateways exactly which addresses they know.
#![cfg(test)]
#![cfg(target_os = "linux")]

#[path = "../../../tests/support/lab.rs"]
mod lab;

use std::time::{Duration, Instant};

use lab::{Lab, Nat, Site};
use porch_core::{ids::PublicKey, keys::SecretKey};
use porch_network::*;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    runtime::{Builder, Runtime},
};

/// A gateway that answers each stream with the count of its bytes.
struct Node {
    network: Network,
    key: PublicKey,
    runtime: Runtime,
}

impl Node {
    fn start(site: &Site, seed: u8) -> Self {
        let key = SecretKey::from_seed(&[seed; 32]);
        let settings = Settings { listen: "0.0.0.0:7400".parse().ok(), ..Default::default() };
        site.host.within(|| {
            let runtime = Builder::new_multi_thread().worker_threads(1).enable_all().build();
            let runtime = runtime.unwrap();
            // A process that another test is just starting holds copies of closed sockets.
            let start = || runtime.block_on(Network::start(&key, settings.clone())).ok();
            let (network, mut streams) = wait_for("the port is free", start);
            runtime.spawn(async move {
                while let Some((_, mut stream)) = streams.recv().await {
                    tokio::spawn(async move {
                        let count = tokio::io::copy(&mut stream, &mut tokio::io::sink()).await?;
                        stream.write_u64(count).await?;
                        stream.shutdown().await
                    });
                }
            });
            Self { network, key: key.public(), runtime }
        })
    }

    fn knows(&self, members: &[&Self]) {
        let entry = |node: &&Self| (node.key, node.network.addresses().borrow().clone());
        self.network.set_members(members.iter().map(entry).collect());
    }

    fn send(&self, to: &Self, bytes: u64) -> Option<Route> {
        self.runtime.block_on(async {
            let mut stream = self.network.open(to.key).await.ok()?;
            stream.set_class(Class::Bulk);
            tokio::io::copy(&mut tokio::io::repeat(7).take(bytes), &mut stream).await.ok()?;
            stream.shutdown().await.ok()?;
            assert_eq!(stream.read_u64().await.ok()?, bytes);
            Some(stream.route())
        })
    }

    fn relays(&self) -> Vec<PublicKey> {
        self.network.reachability().relays
    }
}

fn wait_for<T>(what: &str, found: impl Fn() -> Option<T>) -> T {
    let deadline = Instant::now() + Duration::from_secs(120);
    loop {
        if let Some(found) = found() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(100));
    }
}

fn until(what: &str, done: impl Fn() -> bool) {
    wait_for(what, || done().then_some(()));
}

#[test]
fn a_relay_serves_members_only_and_within_its_limit() {
    let Some(lab) = Lab::new("relay limits", &[]) else { return };
    let relay = Node::start(&lab.public(), 1);
    let [oak, elm, outsider] = [2, 3, 4].map(|seed| Node::start(&lab.behind(Nat::Random), seed));
    relay.knows(&[&oak, &elm]);
    relay.network.set_bandwidth(Bandwidth { relay: Some(200_000), ..Default::default() });
    outsider.knows(&[&relay]);
    until("the outsider reaches the relay", || outsider.network.route(relay.key).is_some());
    elm.knows(&[&relay, &oak]);
    until("elm has a relay", || elm.relays() == [relay.key]);
    oak.knows(&[&relay, &elm]);

    let started = Instant::now();
    assert_eq!(oak.send(&elm, 600_000), Some(Route::Relayed));
    assert!(started.elapsed() > Duration::from_secs(3));
    assert_eq!(outsider.relays(), []);

    // A home that joins or recovers is a stranger, and gets through slowly.
    let address = [elm.network.share_address()];
    assert_eq!(outsider.runtime.block_on(outsider.network.connect(&address, None)), Ok(elm.key));
    let started = Instant::now();
    assert_eq!(outsider.send(&elm, 70_000), Some(Route::Relayed));
    assert!(started.elapsed() > Duration::from_secs(1));
}

#[test]
fn a_home_that_moved_is_found_through_a_member_but_not_by_a_stranger() {
    let Some(lab) = Lab::new("lookup", &[]) else { return };
    let [oak, elm, outsider] = [1, 2, 3].map(|seed| Node::start(&lab.public(), seed));
    let mut site = lab.public();
    let before = Node::start(&site, 4);
    oak.knows(&[&elm, &before]);
    outsider.knows(&[&elm, &before]);
    drop(before);
    // Another host has the old address now.
    let old = site.public_ip();
    site.renumber();
    lab.public().host.sh(&format!("ip addr add {old}/24 dev wan"));
    let moved = Node::start(&site, 4);
    elm.knows(&[&oak, &moved]);

    assert_eq!(outsider.send(&moved, 1), None);
    until("oak finds the moved home", || oak.send(&moved, 1) == Some(Route::Direct));
    assert_eq!(outsider.send(&moved, 1), None);
}

#[test]
fn knowing_of_members_does_not_dial_them() {
    let Some(lab) = Lab::new("dialling", &[]) else { return };
    let nodes: Vec<Node> = (1..=7).map(|seed| Node::start(&lab.public(), seed)).collect();
    let (oak, others) = nodes.split_first().unwrap();
    oak.knows(&others.iter().collect::<Vec<_>>());
    // They do not know oak, so its own test of the way in fails, and asks one of them.
    oak.runtime.block_on(oak.network.test_reachability());
    let connected = others.iter().filter(|other| oak.network.route(other.key).is_some());
    assert!((1..=3).contains(&connected.count()));
}

#[test]
fn homes_behind_nat_choose_the_relays_that_serve_fewest() {
    let Some(lab) = Lab::new("sharing relays", &[]) else { return };
    let public: Vec<Node> = (1..=6).map(|seed| Node::start(&lab.public(), seed)).collect();
    let hidden: Vec<Node> =
        (7..=9).map(|seed| Node::start(&lab.behind(Nat::Plain), seed)).collect();
    let all: Vec<&Node> = public.iter().chain(&hidden).collect();
    public.iter().for_each(|node| node.knows(&all));
    for node in &hidden {
        node.knows(&all);
        until("two relays", || node.relays().len() == 2);
    }
    let relays: std::collections::BTreeSet<_> = hidden.iter().flat_map(Node::relays).collect();
    assert_eq!(relays.len(), 6);
}

//! New public addresses and fires, with hours of their real length, so that no routine helps.

use serde_json::json;

use super::{NO_UPNP, hidden_friend, wait_for_way, warnings};
use crate::support::{
    Home, World,
    files::{self, MIB},
    lab::{Lab, Nat, Site},
    wait_until,
};

/// Waits until `home` gives out an address of `site`, which may be that of its relay.
fn wait_at(home: &Home, site: &Site) {
    let address = format!("/{}/", site.public_ip());
    home.wait("the new address", |status| status["address"].to_string().contains(&address));
}

/// Waits until `home` has been told so of a friend.
fn wait_told(world: &World, home: &Home, site: &Site) {
    wait_until("the friend to be told", || {
        let sheet = world.path("sheet.html");
        home.run(&["sheet", sheet.to_str().unwrap()]).ok();
        std::fs::read_to_string(sheet).unwrap().contains(&format!("{}/udp", site.public_ip()))
    });
}

#[test]
fn a_new_address_is_noticed_and_told_with_or_without_the_routers_help() {
    let Some(lab) = Lab::new("noticing", &["miniupnpd"]) else { return };
    let world = World::new();
    let mut ash = world.home_on(&lab.public().host, "ash", &[]);
    let (mut asked, mut by_hand) = (lab.behind(Nat::Random), lab.behind(Nat::Random));
    lab.offer_upnp(&asked);
    by_hand.forward(7400);
    let oak = world.home_on(&asked.host, "oak", &[]);
    let mut elm = world.home_on(&by_hand.host, "elm", &[NO_UPNP]);
    for (home, site) in [(&elm, &by_hand), (&oak, &asked)] {
        home.join(&ash);
        wait_until("the test of the way in", || home.json(&["doctor"])["reachable"] == "direct");
        wait_told(&world, &ash, site);
    }
    wait_until("its lookout", || elm.json(&["doctor"])["relays"] != json!([]));

    asked.renumber();
    by_hand.renumber();
    [&asked, &by_hand].iter().for_each(|site| wait_told(&world, &ash, site));
    wait_at(&elm, &by_hand);

    // With nobody to ask, it can only remember.
    drop(oak);
    ash.stop();
    elm.stop();
    elm.start();
    assert!(elm.address().starts_with(&format!("/ip4/{}/udp/7400/", by_hand.public_ip())));
}

#[test]
fn the_connections_of_many_tests_do_not_crowd_out_the_place_at_a_relay() {
    let Some(lab) = Lab::new("many tests", &[]) else { return };
    let (world, by_hand) = (World::new(), lab.behind(Nat::Plain));
    by_hand.forward(7400);
    let ash = world.home_on(&lab.public().host, "ash", &[]);
    let elm = world.home_on(&by_hand.host, "elm", &[NO_UPNP]);
    elm.join(&ash);
    let relays = || elm.json(&["doctor"])["relays"].take();
    wait_until("its lookout", || relays() == json!(["ash"]));
    for _ in 0..3 * porch_core::limits::CONNECTIONS_PER_PEER_MAX {
        assert_eq!(relays(), json!(["ash"]));
    }
}

#[test]
fn one_fresh_code_mends_the_circle_after_its_only_reachable_home_is_renumbered() {
    let Some(lab) = Lab::new("renumbered", &["miniupnpd"]) else { return };
    let world = World::new();
    let (mut near, last) = (lab.behind(Nat::Plain), lab.behind(Nat::Random));
    lab.offer_upnp(&near);
    let oak = world.home_on(&near.host, "oak", &[]);
    let [elm, mut ash] =
        ["elm", "ash"].map(|name| hidden_friend(&world, &lab.behind(Nat::Plain), name, &oak));
    let fir = hidden_friend(&world, &last, "fir", &oak);
    wait_until("a punched hole", || wait_for_way(&ash, "elm") == "direct");
    for home in [&oak, &elm] {
        let told =
            warnings(&home.wait("the warning", |status| warnings(status).contains("only oak")));
        assert!(told.contains("network.meet_at") && told.contains("bare addresses"), "{told}");
    }
    assert!(oak.run(&["doctor"]).ok().stdout.contains("hangs on one home"));
    let old_code = oak.code("invite");

    ash.stop();
    near.renumber();
    ash.start();
    wait_at(&oak, &near);
    let refused = elm.run(&["join", &old_code]);
    assert!(refused.stderr.contains("have it give this home's Address line"), "{}", refused.stderr);
    refused.fails_with("ask for a new code");
    let code = oak.code("invite");
    assert_eq!(elm.json(&["join", &code])["reconnected"], true);
    wait_at(&elm, &near);
    // It is given nothing, and has only elm's last address, from before its restart.
    wait_at(&ash, &near);

    // No hole leads through this router, so it needs the address of any member.
    fir.wait("the cure", |status| warnings(status).contains("porch-gateway join"));
    fir.run(&["join", &ash.address_line()]).ok();
    wait_at(&fir, &near);
    [&oak, &elm, &ash, &fir].iter().for_each(|home| home.wait_online(3));
    world.device_on(&last.host, &fir).backup_safely(&files::photos(world.path("p"), MIB));
    world.home_on(&lab.public().host, "yew", &[]).run(&["join", &code]).ok();
}

#[test]
fn two_homes_that_are_renumbered_together_meet_by_a_bare_address() {
    let Some(lab) = Lab::new("both renumbered", &[]) else { return };
    let world = World::new();
    let mut sites = [lab.public(), lab.public()];
    let [mut oak, elm] = [0, 1].map(|at| world.home_on(&sites[at].host, ["oak", "elm"][at], &[]));
    elm.join(&oak);
    let told =
        warnings(&oak.wait("the warning", |status| warnings(status).contains("bare addresses")));
    assert!(!told.contains("one home:"), "{told}");
    oak.stop();
    sites.iter_mut().for_each(Site::renumber);
    oak.start();
    oak.wait_friend("elm", "offline");

    let stranger = world.home_on(&lab.public().host, "yew", &[]);
    oak.run(&["join", &stranger.address()]).fails_with("is not in it");
    oak.run(&["join", &stranger.code("invite")]).fails_with("already in a circle");
    stranger.run(&["join", &oak.address()]).fails_with("ask your friend for a code");
    oak.run(&["reconnect", &sites[1].public_ip()]).ok();
    wait_for_way(&elm, "oak");
}

#[test]
fn after_a_fire_at_the_only_reachable_home_a_friend_calls_the_new_gateway() {
    let Some(lab) = Lab::new("fire at the relay", &["miniupnpd"]) else { return };
    let world = World::new();
    let (old, elsewhere) = (lab.public(), lab.behind(Nat::Random));
    let mut oak = world.home_on(&old.host, "oak", &[]);
    let [elm, ash] =
        ["elm", "ash"].map(|name| hidden_friend(&world, &lab.behind(Nat::Plain), name, &oak));
    oak.wait_online(2);
    wait_until("a punched hole", || wait_for_way(&ash, "elm") == "direct");
    let photos = files::photos(world.path("p"), MIB);
    let snapshot = world.device_on(&old.host, &oak).backup_safely(&photos);
    let on_the_sheet = elm.address();
    oak.destroy();

    lab.offer_upnp(&elsewhere);
    let mut new = world.vacant_on(&elsewhere.host, "oak");
    new.phrase = oak.phrase.clone();
    let recovering = new.with_env("PORCH_PHRASE", &oak.phrase);
    recovering.run(&["recover", "--from", &on_the_sheet]).fails_with("recover --wait");
    let (waiting, call) = new.await_call(&oak.phrase);
    assert!(elm.run(&call).ok().stdout.contains("In touch with oak"));
    waiting.finish().ok();
    new.start();
    new.wait_online(2);
    new.wait("the recovery", |status| status["recovering"] == false);
    world.device_on(&elsewhere.host, &new).assert_restores(&snapshot, &photos);
}

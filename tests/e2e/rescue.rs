//! `porch rescue`: a laptop, the phrase and one friend's address.

use std::{fs, path::Path};

use porch_core::{phrase::Phrase, signed::Signed};
use porch_wire::{
    circle::{Reply, Request, RescueClaim},
    frame,
    refusal::Reason,
};

use crate::support::{
    Device, Home, Program, World,
    files::{self, MIB},
    http::Listener,
    liar::{Liar, Lie},
    page::{Page, of},
};

fn spare_laptop(world: &World, home: &Home) -> Program {
    Device::new(world.path("spare"), "spare").with_env("PORCH_PHRASE", &home.phrase)
}

#[track_caller]
fn assert_rescues(world: &World, spare: &Program, address: &str, folder: &Path) -> String {
    let to = world.path("rescued");
    let rescued = spare
        .run(&["rescue", "--from", address, folder.to_str().unwrap(), "--to", to.to_str().unwrap()])
        .ok();
    files::assert_same(folder, &to.join(folder.file_name().unwrap()));
    rescued.stderr
}

#[test]
fn a_rehearsal_changes_nothing_and_the_live_gateway_is_told() {
    let world = World::new();
    let ((oak, friends), webhook) = (world.circle(3), Listener::new());
    let (laptop, folder) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 3 * MIB));
    oak.set("alerts.webhook", &webhook.url);
    let snapshot = laptop.backup_safely(&folder);
    oak.wait_whole();
    let kept = || -> Vec<_> {
        let of = |it: &Home| {
            (
                files::hashes(&it.state.join("storage/blocks")),
                fs::read(it.state.join("circle")).unwrap(),
            )
        };
        friends.iter().map(of).collect()
    };
    let (before, spare, address) = (kept(), spare_laptop(&world, &oak), friends[0].address());

    assert_eq!(spare.json(&["rescue", "--from", &address])[0]["id"], snapshot);
    assert!(
        spare.run(&["rescue", "--from", &address, "summer"]).ok().stdout.contains("beach 3.jpg")
    );
    assert!(!assert_rescues(&world, &spare, &address, &folder).contains("warning"));
    assert!(before == kept());
    assert_eq!(files::bytes(&spare.state), 0, "no key or data stays on the spare laptop");

    // The rules are applied sixty times an hour.
    oak.set("timing.hour", "1min");
    oak.wait("three rescues", |status| {
        status["alerts"].as_array().unwrap().iter().filter(|it| it["alert"] == "rescued").count()
            == 3
    });
    webhook.wait("the alert", |message| message.json()["alert"] == "rescued");
    fs::write(folder.join("later"), "the live gateway is still served").unwrap();
    laptop.backup_safely(&folder);
}

#[test]
fn files_come_back_after_a_fire_with_a_friend_away() {
    let world = World::new();
    let (mut oak, mut friends) = world.circle(4);
    let (laptop, folder) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&folder);
    laptop.run(&["forget", &laptop.backup_safely(&files::photos(world.path("mistake"), 10))]).ok();
    laptop.backup_safely(&files::photos(world.path("other"), 10));
    oak.destroy();
    friends[3].stop();
    let (spare, address) = (spare_laptop(&world, &oak), friends[0].address());
    let remarks = assert_rescues(&world, &spare, &address, &folder);
    assert!(
        remarks.contains("no gateway answers at elm4")
            && remarks.contains("trash holds 1 snapshot"),
        "{remarks}"
    );
    assert_eq!(
        spare.json(&["rescue", "--from", &address, "--deleted"]).as_array().unwrap().len(),
        3
    );

    let page = Page::enter(spare.spawn(&[
        "rescue",
        "--from",
        &address,
        "--open",
        "--no-browser",
        "--json",
    ]));
    assert!(page.get("").text().contains("elm4"));
    let film = folder.join("film.raw");
    assert!(
        page.get(&format!("{}&at={snapshot}", of("download", &film))).body
            == fs::read(film).unwrap()
    );
    assert!(page.post("", &[("do", "back-up")]).contains("A rescue only reads"));
}

#[test]
fn friends_serve_only_reads_and_only_for_the_phrase_and_tell_a_gateway_that_was_off() {
    let world = World::new().with(&[("timing.hour", "1min")]);
    let (mut oak, mut friends) = world.circle(2);
    let (laptop, folder) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 1000));
    laptop.backup_safely(&folder);
    oak.stop();
    let (spare, address) = (spare_laptop(&world, &oak), friends[0].address());
    let other = Phrase::from_entropy([7; 16]);
    spare
        .with_env("PORCH_PHRASE", other.as_str())
        .run(&["rescue", "--from", &address])
        .fails_with("check the phrase");

    // This stand-in is too old to know of rescues.
    let old = Liar::replace(&mut friends[1], Lie::Stalls);
    let remarks = assert_rescues(&world, &spare, &address, &folder);
    assert!(remarks.contains("too old to serve a rescue at elm2"), "{remarks}");

    let (phrase, asker) = (Phrase::parse(&oak.phrase).unwrap(), old.identity.certificate.gateway);
    let ask = |asker, signer: &Phrase, then: Request| {
        let claim = Signed::new(&RescueClaim { home: phrase.home(), asker }, &signer.root_key());
        old.send(&friends[0], &[&frame::encode(&Request::Rescue { claim }), &frame::encode(&then)])
    };
    let inventory = || Request::Inventory { after: None, heeds_silence: false };
    assert!(matches!(ask(asker, &phrase, inventory()), Reply::Holdings(held) if !held.is_empty()));
    for refused in [
        ask(asker, &other, inventory()),
        ask(other.root_key().public(), &phrase, inventory()),
        ask(asker, &phrase, Request::Put { manifest: Vec::new().into(), index: 0 }),
    ] {
        assert!(
            matches!(&refused, Reply::Refused(it) if it.reason == Reason::Denied),
            "{refused:?}"
        );
    }

    friends[0].stop();
    oak.start();
    friends[0].start();
    oak.wait("the news", |status| {
        status["alerts"].as_array().unwrap().iter().any(|it| it["alert"] == "rescued")
    });
}

//! No member has the last word on another home.

use serde_json::{Value, json};

use crate::{
    support::{
        Device, Home, World,
        browser::Browser,
        files::{self, MIB},
        has_finding,
        http::Listener,
        restic::installed,
    },
    web::{choose_password, follow_link},
};

fn home(status: &Value, name: &str) -> Value {
    Home::named(&status["homes"], name)
}

#[test]
fn one_members_removal_stops_no_backup_rescue_or_recovery_elsewhere() {
    let world = World::new();
    let ((mut oak, friends), webhook) = (world.circle(3), Listener::new());
    let (hostile, elm2, elm3) = (&friends[0], &friends[1], &friends[2]);
    elm2.set("alerts.webhook", &webhook.url);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&photos);
    for name in ["oak", "elm2", "elm3"] {
        hostile.run(&["remove", name]).ok();
    }
    let told = |event: Value| event["alert"] == "member_removed" && event["subject"] == "oak";
    webhook.wait("the alert", |event| told(event.json()));
    oak.wait("the refusal", |it| has_finding(it, "removed_by_friend") && it["homes_can_lose"] == 1);
    oak.run(&["recode"]).ok();
    laptop.backup_safely(&files::photos(world.path("letters"), MIB));
    assert_eq!(oak.wait_whole()["homes_can_lose"], 1);

    oak.destroy();
    let (borrowed, to) = (Device::new(world.path("borrowed"), "borrowed"), world.path("rescued"));
    let rescue = |friend: &Home| {
        let args = [
            "rescue",
            "--from",
            &friend.address(),
            photos.to_str().unwrap(),
            "--to",
            to.to_str().unwrap(),
        ];
        borrowed.with_env("PORCH_PHRASE", &oak.phrase).run(&args)
    };
    rescue(hostile).fails_with("try another friend");
    rescue(elm2).ok();
    files::assert_same(&photos, &to.join(photos.file_name().unwrap()));
    let new = world.recover("oak", &oak.phrase, elm3);
    world.device(&new, "bought").assert_restores(&snapshot, &photos);
    assert_eq!(new.friend("elm2")["accepted"], true);

    // Each has the last word for itself.
    elm3.run(&["remove", "oak"]).ok();
    elm2.wait("the news", |status| home(status, "oak")["removed_by"] == "elm3");
    elm2.run(&["accept", "home", "oak"]).ok();
    assert!(elm2.friend("oak")["removed_by"].is_null());
    new.wait("both words", |it| {
        home(it, "elm3")["refuses_us"] == true && home(it, "elm2")["state"] == "online"
    });
    assert_eq!(elm3.friend("oak")["state"], "left");
    elm3.run(&["accept", "home", "oak"]).ok();
    new.wait("its blocks", |it| home(it, "elm3")["state"] == "online" && it["homes_can_lose"] == 1);
}

#[test]
fn a_home_that_all_have_removed_gets_nothing_and_its_blocks_stay_until_the_holder_says() {
    let world = World::new();
    let (oak, friends) = world.circle(2);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    let snapshot = laptop.backup_safely(&photos);
    oak.wait_drained();
    friends.iter().for_each(|it| drop(it.run(&["remove", "oak"]).ok()));
    oak.wait("the news", |status| {
        status["verdict"] == "shut_out"
            && status["headline"].as_str().unwrap().contains("removed this home")
    });
    let (restore, landed) = laptop.start_restore(&snapshot, &photos, &[]);
    assert_ne!(restore.finish().code, Some(0));
    assert!(!landed.join("film.raw").exists());

    friends[0].run(&["drop-blocks", "oak"]).fails_with("--yes");
    assert!(!friends[0].block_files().is_empty());
    friends[0].run(&["drop-blocks", "oak", "--yes"]).ok();
    friends[0].wait("the blocks to go", |status| status["held"]["on_gateway_bytes"] == 0);
    assert!(friends[0].block_files().is_empty());

    // Invited again, it finds what the other friend kept.
    oak.join(&friends[1]);
    oak.wait("its blocks", |status| status["stripes"]["lost"] == 0);
    laptop.assert_restores(&snapshot, &photos);
    assert_eq!(friends[0].friend("oak")["state"], "left");
}

#[test]
fn a_friend_who_has_gone_for_good_needs_only_one_members_word() {
    let world = World::new();
    let (oak, mut friends) = world.circle(2);
    friends[0].destroy();
    friends[1].run(&["remove", "elm1"]).ok();
    oak.wait("the news", |status| has_finding(status, "member_removed"));
    oak.set("timing.hour", "20ms");
    let status = oak.wait_friend("elm1", "left");
    assert!(!has_finding(&status, "member_removed") && !has_finding(&status, "friend_written_off"));
}

#[test]
fn homes_that_others_invite_get_no_block_and_little_room_until_one_click() {
    let world = World::new();
    let mut oak = world.vacant("oak");
    oak.set("storage.buffer", "256MiB");
    oak.set("storage.keep", "0");
    oak.init();
    oak.start();
    let founder = world.home("founder");
    oak.run(&["join", &founder.code("invite")]).ok();
    let mut others: Vec<_> =
        ["ash", "fir", "yew"].map(|name| world.friend_of(&founder, name)).into();
    oak.wait_online(4);
    let (laptop, photos) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    laptop.backup_safely(&photos);
    let status = oak.status();
    assert_eq!(status["coding"], json!({"k": 1, "n": 1}));
    assert!(status["headline"].is_string() && has_finding(&status, "new_member"));
    assert!(others.iter().all(|it| it.friend("oak")["bytes_here"] == 0));

    // Together they get a tenth, also if one leaves to make room for the next.
    let tenth = status["held"]["capacity_bytes"].as_u64().unwrap() / 10;
    let room = |other: &Home| other.friend("oak")["room_bytes"].as_u64().unwrap();
    assert!((1..=tenth).contains(&room(&others[0])) && room(&founder) > 5 * tenth);
    world.device(&others[0], "theirs").backup_safely(&files::photos(world.path("film"), 4 * MIB));
    others[0].run(&["leave", "--now"]).ok();
    others.push(world.friend_of(&founder, "box"));
    others[3].wait_friend("oak", "online");
    assert!(room(&others[3]) < tenth - MIB);

    match Browser::start(&world) {
        Some(browser) => {
            follow_link(&browser, &mut oak);
            choose_password(&browser);
            browser.click("Set the password");
            browser.click("Friends");
            browser.sees("#homes", "not accepted");
            browser.review("newcomers");
            browser.click("Overview");
            browser.click("Accept all that this friend invites");
        }
        None => drop(oak.run(&["accept", "invitations", "founder"]).ok()),
    }
    let _late = world.friend_of(&founder, "late");
    let _stranger = world.friend_of(&others[1], "stranger");
    oak.wait_online(6);
    let status = oak.wait("the best code", |status| status["coding"] == json!({"k": 2, "n": 5}));
    assert!(
        home(&status, "late")["accepted"] == true && home(&status, "stranger")["accepted"] == false
    );

    laptop.backup_safely(&files::photos(world.path("letters"), MIB));
    oak.wait_whole();
    oak.destroy();
    let status = world.recover("oak", &oak.phrase, &founder).status();
    assert!(
        home(&status, "founder")["trusted"] == true
            && home(&status, "stranger")["accepted"] == false
    );
}

#[test]
fn grave_orders_say_what_follows_and_ask_in_a_terminal() {
    let world = World::new();
    let (oak, _friends) = world.circle(2);
    world.device(&oak, "laptop").backup_safely(&files::photos(world.path("photos"), MIB));
    assert!(oak.run(&["remove", "elm1"]).ok().stdout.contains("each decides for itself"));
    if !installed("script") {
        return;
    }
    for (words, follows) in [
        ("remove elm2", "may be lost with it"),
        ("revoke laptop", "Its snapshots stay"),
        ("leave --now", "no longer count"),
    ] {
        let asked = oak.in_a_terminal(words, "\n");
        assert!(asked.code == Some(1) && asked.stdout.contains(follows), "{asked:?}");
    }
    let status = oak.status();
    assert!(
        home(&status, "elm2")["state"] == "online" && status["devices"][0]["state"] != "revoked",
        "{status}"
    );
    oak.in_a_terminal("revoke laptop", "Y\n").ok();
    oak.in_a_terminal("leave --now --yes", "").ok();
    let status = oak.status();
    assert!(status["verdict"] == "shut_out" && status["devices"][0]["state"] == "revoked");
}

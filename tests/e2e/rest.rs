//! restic's REST protocol, with unmodified restic and request by request.

mod losses;
mod vaults;
#[cfg(target_os = "linux")]
mod waiting;

use std::fs;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::support::{
    Home, World,
    files::{self, MIB},
    http::{self, Message},
    restic::{NEWEST, Restic, installed},
    wait_until,
};

/// A client that speaks the protocol itself.
struct Client(String);

impl Client {
    fn new(home: &Home, args: &[&str]) -> Self {
        let login = home.json(&[&["rest", "add"], args].concat());
        Self(login["url"].as_str().unwrap().strip_prefix("rest:").unwrap().into())
    }

    fn ask(&self, method: &str, path: &str, headers: &[(&str, &str)]) -> Message {
        http::request(method, &format!("{}{path}", self.0), headers, b"")
    }

    fn status(&self, method: &str, path: &str) -> u16 {
        self.ask(method, path, &[]).status
    }

    fn post(&self, path: &str, body: &[u8]) -> u16 {
        http::request("POST", &format!("{}{path}", self.0), &[], body).status
    }

    /// Stores bytes under their name, and gives the path.
    #[track_caller]
    fn store(&self, folder: &str, body: &[u8]) -> String {
        let path = format!("{folder}/{}", name_of(body));
        assert_eq!(self.post(&path, body), 200);
        path
    }
}

fn name_of(bytes: &[u8]) -> String {
    data_encoding::HEXLOWER.encode(&Sha256::digest(bytes))
}

fn received(status: &Value) -> u64 {
    status["traffic"]["received_bytes"].as_u64().unwrap()
}

/// A new gateway for a burnt home, on the port of its last status, so that the very same URL must work.
fn recover_in_place(world: &World, (burnt, status): (&Home, &Value), friend: &Home) -> Home {
    let mut new = world.vacant("oak");
    new.set(
        "listen.http",
        status["http_address"].as_str().unwrap().strip_prefix("http://").unwrap(),
    );
    new.recover(&burnt.phrase, friend).ok();
    new.start();
    new.wait("the recovery", |status| status["recovering"] == false);
    new
}

#[test]
fn restic_keeps_a_vault_here_and_reads_it_back_after_a_fire() {
    keep_a_vault_through_a_fire("restic");
}

#[test]
fn the_newest_restic_keeps_a_vault_here_and_reads_it_back_after_a_fire() {
    keep_a_vault_through_a_fire(NEWEST);
}

fn keep_a_vault_through_a_fire(program: &'static str) {
    if !installed(program) {
        return;
    }
    let world = World::new();
    let (mut oak, mut friends) = world.circle(2);
    let login = oak.json(&["rest", "add", "attic"]);
    assert_eq!(login["cacert"], Value::Null);
    let restic = Restic { program, ..Restic::at_gateway(&login, "secret") };
    let photos = files::photos(world.path("photos"), 3 * MIB);
    restic.run(&["init"]);
    files::noise(&photos.join("blurred.raw"), 2 * MIB);
    restic.run(&["backup", photos.to_str().unwrap()]);
    fs::remove_file(photos.join("blurred.raw")).unwrap();
    restic.run(&["backup", photos.to_str().unwrap()]);
    oak.wait_drained();
    restic.run(&["forget", "--keep-last", "1", "--prune"]);
    assert!(oak.status()["trash"]["bytes"].as_u64().unwrap() > 2 * MIB);
    let status = oak.wait_whole();
    assert_eq!(Home::named(&status["backups"], "attic")["state"], "safe");

    oak.destroy();
    friends[0].destroy();
    let new = recover_in_place(&world, (&oak, &status), &friends[1]);
    let snapshots = restic.snapshots();
    assert_eq!(snapshots.len(), 1);
    restic.run(&["check", "--read-data"]);
    restic.assert_restores(&world, &snapshots[0], &photos);

    let exported = world.path("export");
    new.run(&["export", exported.to_str().unwrap(), "--vault", "attic"]).ok();
    Restic::in_folder(&exported, "secret").run(&["check", "--read-data"]);
}

#[test]
fn over_tls_restic_reads_the_own_vault_and_appends_but_deletes_nothing() {
    if !installed("restic") || !installed(NEWEST) {
        return;
    }
    let world = World::new();
    let mut oak = world.home("oak");
    let photos = files::photos(world.path("photos"), MIB);
    let snapshot = world.device(&oak, "laptop").backup(&photos);
    let own =
        Restic::at_gateway(&oak.json(&["rest", "add", "reader", "--own", "--tls"]), &oak.phrase);
    let appender =
        Restic::at_gateway(&oak.json(&["rest", "add", "shed", "--append-only", "--tls"]), "secret");
    assert!(own.repository.starts_with("rest:https://"));
    appender.run(&["init"]);
    // The certificate that clients copied stays good.
    oak.stop();
    oak.start();
    own.assert_restores(&world, &snapshot, &photos);
    appender.run(&["backup", photos.to_str().unwrap()]);
    appender.newest().run(&["backup", photos.to_str().unwrap()]);
    // A refusal reaches a client that is still sending, so that it does not try again.
    files::noise(&photos.join("more.raw"), 20 * MIB);
    let refused = own.newest().spawn(&["backup", photos.to_str().unwrap()]).finish();
    assert!(!refused.fails_with("403 the login reader may only read").stderr.contains("retrying"));

    for (restic, snapshot) in [(&own, &snapshot), (&appender, &appender.snapshots()[0])] {
        // Older versions of restic retry a refusal for a minute.
        let forget = restic.spawn(&["forget", snapshot]);
        wait_until("the refusal", || forget.log().contains("403"));
    }
    assert_eq!(oak.status()["trash"]["objects"], 0);
    let plain = Client(own.repository.replace("rest:https", "http"));
    assert_eq!(plain.status("GET", "config"), 403);
    let password = own.repository.split([':', '@']).nth(3).unwrap();
    assert!(password.len() == 32 && !oak.log().contains(password));
}

#[test]
fn every_request_gets_the_answer_that_the_protocol_names() {
    let world = World::new();
    let mut oak = world.home("oak");
    let client = Client::new(&oak, &["attic"]);
    assert_eq!((client.status("HEAD", "config"), client.post("?create=true", b"")), (404, 200));
    assert_eq!(
        [b"one", b"one", b"two"].map(|config| client.post("config", config)),
        [200, 200, 403]
    );
    assert_eq!(client.ask("GET", "data/", &[]).json(), json!([]));

    let (bytes, name) = (b"0123456789", name_of(b"0123456789"));
    assert_eq!(client.post(&format!("data/{name}"), b"0123456780"), 400);
    assert_eq!(client.status("HEAD", &format!("data/{name}")), 404);
    let pack = client.store("data", bytes);
    assert_eq!((client.post(&pack, bytes), client.post(&pack, b"0123456780")), (200, 400));
    assert_eq!(client.ask("HEAD", &pack, &[]).headers["content-length"], "10");
    let part = client.ask("GET", &pack, &[("Range", "bytes=2-4")]);
    assert_eq!((part.status, &*part.text(), &*part.headers["content-length"]), (206, "234", "3"));
    assert_eq!(client.ask("GET", &pack, &[("Range", "bytes=10-")]).status, 416);
    assert_eq!(client.ask("GET", "data/", &[]).json(), json!([name]));
    let version_2 = "application/vnd.x.restic.rest.v2";
    let listing = client.ask("GET", "data/", &[("Accept", version_2)]);
    assert_eq!(listing.headers["content-type"], version_2);
    assert_eq!(listing.json(), json!([{ "name": name, "size": 10 }]));

    // The trash keeps only packs that a snapshot can have needed.
    client.store("snapshots", b"a snapshot");
    let appender = Client::new(&oak, &["shed", "--append-only", "--vault", "attic"]);
    let reader = Client::new(&oak, &["reader", "--read-only", "--vault", "attic"]);
    let (lock, index) = (reader.store("locks", b"a lock"), appender.store("index", b"an index"));
    assert_eq!([&pack, &index, "config", ""].map(|path| appender.status("DELETE", path)), [403; 4]);
    assert_eq!((reader.post(&pack, bytes), reader.status("DELETE", &pack)), (403, 403));
    oak.kill();
    oak.start();
    assert_eq!(client.ask("GET", &lock, &[]).text(), "a lock");
    assert_eq!((appender.status("DELETE", &lock), client.status("GET", &lock)), (200, 404));
    assert_eq!((client.status("DELETE", &pack), client.status("GET", &pack)), (200, 404));
    assert_eq!([&client, &appender].map(|it| it.status("DELETE", &pack)), [200; 2]);
    // Without a lock this is no migration.
    assert_eq!((client.status("DELETE", "config"), client.post("config", b"two")), (403, 403));
    oak.run(&["undelete"]).ok();
    assert_eq!(client.ask("GET", &pack, &[]).body, bytes);

    let other = Client::new(&oak, &["cellar"]);
    assert_eq!(other.status("GET", &pack), 404);
    assert_eq!(
        Client(other.0.replace("/restic/cellar", "/restic/attic")).status("GET", &pack),
        401
    );
    assert_eq!(Client(client.0.replace('@', "x@")).status("GET", &pack), 401);
    oak.run(&["rest", "add", "attic"]).fails_with("exists");
    oak.run(&["rest", "add", "../attic"]).fails_with("letters, digits");
    oak.run(&["rest", "remove", "attic"]).ok();
    assert_eq!(client.status("GET", &pack), 401);
    assert_eq!(Client::new(&oak, &["attic"]).status("GET", &pack), 200);
    assert_eq!(oak.json(&["rest", "list"])["logins"].as_array().unwrap().len(), 4);
}

#[test]
fn cold_packs_are_fetched_once_and_ahead_and_absent_friends_give_503() {
    let world = World::new().with(&[("coding.k", "1"), ("coding.n", "1")]);
    let (oak, mut friends) = world.circle(1);
    let client = Client::new(&oak, &["attic"]);
    // A snapshot closes a stripe, so each pack has its own.
    let store = |at: u8| {
        let pack = client.store("data", &vec![at; MIB as usize]);
        client.store("snapshots", &[at]);
        oak.wait_drained();
        pack
    };
    let packs: Vec<String> = (0..7).map(store).collect();
    let before = received(&oak.status());
    std::thread::scope(|scope| {
        for range in ["bytes=0-9", "bytes=100-109", "bytes=5000-5009"] {
            let (client, pack) = (&client, &packs[0]);
            scope.spawn(move || {
                assert_eq!(client.ask("GET", pack, &[("Range", range)]).body, [0; 10])
            });
        }
    });
    assert_eq!(client.ask("GET", &packs[0], &[]).body.len() as u64, MIB);
    assert_eq!((received(&oak.status()) - before) / MIB, 1);
    assert_eq!(client.status("GET", &packs[1]), 200);
    oak.wait("the next three", |status| {
        status["buffer"]["used"]["restores"].as_u64() >= Some(5 * MIB)
    });

    friends[0].stop();
    assert_eq!(client.ask("GET", &packs[4], &[]).body, vec![4; MIB as usize]);
    let refused = client.ask("GET", &packs[6], &[]);
    assert_eq!((refused.status, refused.text().contains("elm1 (offline)")), (503, true));

    // Nor does a friend who is written off make anything seem deleted, or a later snapshot whole.
    oak.set("repair.timeout", "2h");
    oak.set("timing.hour", "50ms");
    oak.wait("the loss", |status| status["stripes"]["lost"].as_u64() > Some(0));
    oak.wait_hours(2);
    assert_eq!((client.status("GET", &packs[6]), client.status("HEAD", &packs[6])), (403, 200));
    assert_eq!(client.ask("GET", "data/", &[]).json().as_array().unwrap().len(), 7);
    client.store("snapshots", b"may need a lost pack");
    assert_eq!(oak.status()["verdict"], "incomplete");
    assert!(oak.json(&["rest", "drop-lost", "attic"])["dropped"].as_u64() >= Some(2));
    assert_eq!(client.status("GET", &packs[6]), 404);

    oak.set("timing.hour", "1h");
    oak.run(&["undelete"]).ok();
    friends[0].start();
    wait_until("the pack", || client.ask("GET", &packs[6], &[]).body == vec![6; MIB as usize]);
}

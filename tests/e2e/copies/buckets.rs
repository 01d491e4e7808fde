//! Copies in the buckets of a real S3 server.

use std::{
    fs,
    io::{self, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::SeqCst},
    },
    thread,
};

use porch_core::ids::{Kind, ObjectId, ObjectName};
use porch_link::remote::RemoteStore;
use porch_places::{Address, Keys};
use porch_repo::store::{Store, conformance};

use super::{assert_rescues, has_finding, recovered, text};
use crate::support::{
    Home, World,
    files::{self, MIB},
    minio::{self, Minio, restic, with_keys},
    restic::Restic,
};

const MAY_NOT_DELETE: [&str; 3] = ["s3:ListBucket", "s3:GetObject", "s3:PutObject"];

fn add(home: &Home, place: &str) {
    with_keys(home).run(&["copy", "add", "cloud", place, "--outside"]).ok();
}

#[test]
fn with_no_friend_a_bucket_brings_everything_back_with_porch_and_with_restic() {
    let world = World::new();
    let Some(minio) = Minio::start(&world) else { return };
    let (mut oak, place) =
        (world.home("oak"), minio.bucket("backups", &["--with-lock"]) + "/oak street");
    oak.set("alerts.stale_after", "9d");
    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 20 * MIB));
    let snapshot = laptop.backup(&photos);
    assert!(oak.status()["headline"].as_str().unwrap().contains("copy add"));

    // On the home's own network it would burn too.
    assert_eq!(with_keys(&oak).json(&["copy", "add", "cloud", &place])["outside"], false);
    oak.wait_copy("cloud", "in_step");
    assert_eq!(oak.status()["verdict"], "on_gateway");
    add(&oak, &place);
    let status = oak.wait("safety", |status| status["verdict"] == "safe");
    assert!(status["homes_can_lose"] == 0 && status["alerts"] == serde_json::json!([]), "{status}");
    let letters = files::photos(world.path("letters"), MIB);
    assert!(
        laptop
            .run(&["backup", "--wait", text(&letters)])
            .ok()
            .stdout
            .contains("safe outside the house")
    );
    laptop.run(&["check", "--sample"]).ok();
    oak.wait_copy("cloud", "in_step");
    let shown = [
        oak.run(&["status"]).stdout,
        oak.status().to_string(),
        oak.run(&["copy", "list"]).stdout,
        oak.log(),
    ]
    .concat();
    assert!(!shown.contains(minio::SECRET) && !shown.contains(minio::ID), "{shown}");

    oak.destroy();
    fs::remove_dir_all(&laptop.state).unwrap();
    let plain = restic(&place, &oak.phrase);
    plain.run(&["check", "--read-data", "--no-lock"]);
    plain.assert_restores(&world, &snapshot, &photos);
    assert_rescues(&world, &place, &oak.phrase, &photos);
    let (stranger, other) = (world.vacant("stranger"), world.home("other"));
    with_keys(&stranger)
        .with_env("PORCH_PHRASE", &other.phrase)
        .run(&["recover", "--from", &place])
        .fails_with("another home");
    with_keys(&other).run(&["copy", "add", "mine", &place]).fails_with("another home");

    let new = recovered(&world, &place, &oak.phrase);
    assert_eq!(new.json(&["config", "get", "alerts.stale_after"])["value"], "9d");
    assert_eq!(
        (&new.status()["name"], &new.status()["devices"][0]["name"]),
        (&"oak".into(), &"laptop".into())
    );
    let bought = world.device(&new, "bought");
    assert_eq!(bought.states(), ["safe", "safe"]);
    bought.assert_restores(&snapshot, &photos);
    assert!(bought.json(&["backup", "--wait", text(&photos)])["sent_bytes"].as_u64() < Some(MIB));

    // The first friend gets it all, and is one more place.
    let _elm = world.friend_of(&new, "elm");
    new.wait("a margin", |status| status["homes_can_lose"] == 1);
    new.wait_copy("cloud", "in_step");
    plain.run(&["check", "--no-lock"]);
}

#[test]
fn a_key_that_may_not_delete_works_and_every_refusal_is_told_until_it_ends() {
    let world = World::new();
    let Some(mut minio) = Minio::start(&world) else { return };
    let (oak, place) = (world.home("oak"), minio.bucket("backups", &[]));
    let add_with =
        |file: &str| oak.run(&["copy", "add", "cloud", &place, "--outside", "--keys-file", file]);
    oak.run(&["copy", "add", "cloud", &place]).fails_with("AWS_ACCESS_KEY_ID");
    with_keys(&oak)
        .run(&["copy", "add", "cloud", &format!("{place}x")])
        .fails_with("no such bucket");
    let wrong = with_keys(&oak)
        .with_env("AWS_SECRET_ACCESS_KEY", "mistyped")
        .run(&["copy", "add", "cloud", &place]);
    assert!(!wrong.fails_with("the key is wrong").stderr.contains(minio::ID));
    let reader = minio.key("reader", &MAY_NOT_DELETE[..2]);
    add_with(&reader).fails_with("may list, read and write");
    let writer = minio.key("writer", &MAY_NOT_DELETE);
    add_with(&writer).ok();

    let laptop = world.device(&oak, "laptop");
    let (photos, mistake) =
        (files::photos(world.path("photos"), MIB), files::photos(world.path("mistake"), 3 * MIB));
    laptop.backup_safely(&photos);
    laptop.run(&["forget", &laptop.backup_safely(&mistake), "--prune"]).ok();
    oak.run(&["empty-trash", "--yes"]).ok();
    let copy = |status: &serde_json::Value| status["copies"][0].clone();
    let status = oak.wait("the refusal", |it| {
        copy(it)["may_not_delete"] == true && copy(it)["state"] == "in_step"
    });
    assert!(
        copy(&status)["purged_bytes"].as_u64() > Some(3 * MIB)
            && !has_finding(&status, "copy_failing"),
        "{status}"
    );
    let plain = restic(&place, &oak.phrase);
    plain.run(&["check", "--no-lock"]);

    // What a bucket has counts on while it takes no more.
    add_with(&reader).ok();
    laptop.backup(&files::photos(world.path("letters"), MIB));
    oak.wait("the finding", |status| has_finding(status, "copy_failing"));
    assert_eq!(laptop.states(), ["safe", "on_gateway"]);
    add(&oak, &place);
    oak.wait("the deletions", |it| {
        it["verdict"] == "safe" && copy(it)["purged_bytes"] == 0 && !has_finding(it, "copy_failing")
    });
    assert_eq!(plain.snapshots().len(), 2);
    plain.run(&["check", "--no-lock"]);

    minio.mc(&["quota", "set", "s3/backups", "--size", "1MiB"]);
    laptop.backup(&files::photos(world.path("film"), 2 * MIB));
    oak.wait("the reason", |it| {
        copy(it)["why"].as_str().is_some_and(|why| why.contains("is full"))
    });
    minio.mc(&["quota", "clear", "s3/backups"]);
    oak.set("timing.hour", "200ms");
    oak.wait("safety", |status| status["verdict"] == "safe");

    // A silent bucket is timed out as a friend is, and an emptied one is filled again.
    minio.server = None;
    oak.wait("the timeout", |status| {
        status["verdict"] == "on_gateway" && has_finding(status, "copy_failing")
    });
    minio.resume();
    oak.wait("safety", |status| status["verdict"] == "safe");
    oak.run(&["pause"]).ok();
    oak.wait_copy("cloud", "paused");
    minio.mc(&["rm", "--recursive", "--force", "s3/backups/data"]);
    oak.wait("the loss", |status| status["verdict"] == "on_gateway");
    oak.run(&["resume"]).ok();
    oak.wait("safety", |it| it["verdict"] == "safe" && copy(it)["state"] == "in_step");
    plain.run(&["check", "--read-data", "--no-lock"]);
}

#[test]
fn restic_accepts_a_copy_after_every_kill_and_it_keeps_to_the_cap() {
    let world = World::new().with(&[("network.upload", "2MB/s")]);
    let Some(minio) = Minio::start(&world) else { return };
    let (mut oak, place) = (world.home("oak"), minio.bucket("backups", &[]));
    let laptop = world.device(&oak, "laptop");
    let folders: Vec<_> = (0..5).map(|_| files::photos(world.path("photos"), 2 * MIB)).collect();
    let snapshots: Vec<_> = folders.iter().map(|folder| laptop.backup(folder)).collect();
    let started = std::time::Instant::now();
    add(&oak, &place);
    let (plain, mut lacking) = (restic(&place, &oak.phrase), 10 * MIB);
    while lacking > 0 {
        let left =
            |status: &serde_json::Value| status["copies"][0]["lacking_bytes"].as_u64().unwrap();
        let has_gone_on = |it: &serde_json::Value| {
            it["copies"][0]["state"] == "in_step" || (1..lacking).contains(&left(it))
        };
        lacking = left(&oak.wait("progress", has_gone_on));
        oak.kill();
        plain.run(&["check", "--no-lock"]);
        oak.start();
    }
    // Load only makes it slower.
    assert!(started.elapsed().as_secs() >= 5);
    plain.assert_restores(&world, &snapshots[4], &folders[4]);
}

/// Answers the first requests with S3's word for throttling, and passes the rest on.
fn throttling(port: u16, refusals: Arc<AtomicU64>) -> u16 {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let own = listener.local_addr().unwrap().port();
    thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            if refusals.fetch_update(SeqCst, SeqCst, |left| left.checked_sub(1)).is_ok() {
                let body = "<Error><Code>SlowDown</Code></Error>";
                let _ = client.read(&mut [0; 8192]);
                let _ = write!(
                    client,
                    "HTTP/1.1 503 Slow Down\r\nconnection: close\r\ncontent-length: {}\r\n\r\n{body}",
                    body.len()
                );
                continue;
            }
            let server = TcpStream::connect(("127.0.0.1", port)).unwrap();
            for (mut from, mut to) in
                [(client.try_clone().unwrap(), server.try_clone().unwrap()), (server, client)]
            {
                thread::spawn(move || io::copy(&mut from, &mut to));
            }
        }
    });
    own
}

#[test]
fn a_bucket_is_a_store_through_throttling_long_listings_and_long_files() {
    let world = World::new();
    let Some(minio) = Minio::start(&world) else { return };
    minio.bucket("backups", &["--with-versioning"]);
    let (runtime, refusals) =
        (tokio::runtime::Runtime::new().unwrap(), Arc::new(AtomicU64::new(3)));
    let address = Address::parse(format!(
        "s3:http://127.0.0.1:{}/backups",
        throttling(minio.port, refusals.clone())
    ))
    .unwrap();
    let keys = Keys { id: minio::ID.into(), secret: minio::SECRET.into(), ..Keys::default() };
    let store = RemoteStore::new(
        porch_places::open(&address, &keys, None, None).unwrap(),
        runtime.handle().clone(),
    );
    conformance::check(&store).unwrap();
    assert_eq!(refusals.load(SeqCst), 0);

    let key = |number: u16| ObjectId {
        kind: Kind::Key,
        name: ObjectName(blake3::hash(&number.to_be_bytes()).into()),
    };
    (0..1005).for_each(|number| _ = store.put(key(number), b"k", Default::default()).unwrap());
    assert_eq!(store.list(Kind::Key).unwrap().len(), 1005);
    let (long, mut read) = (vec![7; 33 << 20], Vec::new());
    store.put(key(0), &long, Default::default()).unwrap();
    store.get(key(0), 0, None, &mut read).unwrap();
    assert!(read == long);
}

#[test]
fn a_repository_is_imported_from_a_bucket_and_from_a_rest_server() {
    let world = World::new();
    let Some(minio) = Minio::start(&world) else { return };
    let (oak, elm) = (world.home("oak"), world.home("elm"));
    let laptop = world.device(&oak, "laptop");
    let importing = with_keys(&laptop).with_env("RESTIC_PASSWORD", "secret");
    let bucket = minio.bucket("old", &[]);
    importing.run(&["import", &bucket]).fails_with("no restic repository");
    let server = Restic::at_gateway(&elm.json(&["rest", "add", "old", "--no-tls"]), "secret");
    for source in [restic(&bucket, "secret"), server] {
        let photos = files::photos(world.path("photos"), 5 * MIB);
        source.run(&["init"]);
        source.run(&["backup", text(&photos)]);
        let imported = importing.json(&["import", &source.repository]);
        laptop.assert_restores(imported["imported"][0]["snapshot"].as_str().unwrap(), &photos);
    }
    let url = format!(
        "rest:{}/restic/old",
        elm.status()["http_address"].as_str().unwrap().replace("//", "//old:guess@")
    );
    assert!(
        !importing.run(&["import", &url]).fails_with("refuses the login").stderr.contains("guess")
    );
}

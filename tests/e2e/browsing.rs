//! `cat`, `versions`, keeping both, and the snapshots as folders.

use std::{
    fs::{self, File},
    io::Write,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    process::Command,
};

use rustix::process::Signal;

use crate::support::{
    Daemon, Device, Outcome, World,
    files::{self, MIB},
    http,
    restic::installed,
    wait_for, wait_until,
};

#[test]
fn versions_are_listed_printed_and_restored_beside_the_present_one() {
    let world = World::new();
    let oak = world.home("oak");
    let (laptop, folder) = (world.device(&oak, "laptop"), files::photos(world.path("work"), 10));
    let (notes, other) = (folder.join("notes.txt"), files::photos(world.path("other"), 10));
    let (path, mut ids) = (notes.to_str().unwrap(), Vec::new());
    for (at, text) in [None, Some("one"), Some("one"), None, Some("three")].into_iter().enumerate()
    {
        fs::write(folder.join("counter"), at.to_string()).unwrap();
        let _ = text.map_or_else(|| fs::remove_file(&notes), |text| fs::write(&notes, text));
        ids.push(laptop.backup(&folder));
    }
    laptop.backup(&other);
    let versions = laptop.json(&["versions", path]);
    let seen: Vec<_> = versions
        .as_array()
        .unwrap()
        .iter()
        .map(|it| ["type", "snapshot"].map(|key| it[key].as_str().unwrap()))
        .collect();
    assert_eq!(seen, [["file", &ids[2]], ["absent", &ids[3]], ["file", &ids[4]]]);
    laptop.run(&["versions", &format!("{path}x")]).fails_with("no snapshot has");

    assert_eq!(laptop.run(&["cat", path]).ok().stdout, "three");
    assert_eq!(laptop.run(&["cat", &ids[1][..8], path]).ok().stdout, "one");
    laptop.run(&["cat", &ids[3], path]).fails_with("has no");
    laptop.run(&["cat", folder.to_str().unwrap()]).fails_with("is a folder");

    // A file stands where a folder was, too. Doing it again makes no further copies.
    fs::remove_dir_all(folder.join("summer")).unwrap();
    fs::write(folder.join("summer"), "a file").unwrap();
    let [from, to] = [&folder, folder.parent().unwrap()].map(|it| it.to_str().unwrap());
    for _ in 0..2 {
        let restored = laptop.json(&["restore", &ids[1], from, "--to", to, "--keep-both"]);
        assert_eq!(
            (restored["beside"]["count"].as_u64(), fs::read_dir(&folder).unwrap().count()),
            (Some(3), 7)
        );
    }
    let copy = files::longest_first(&folder)
        .into_iter()
        .find(|it| it.to_str().unwrap().contains("notes (from 2"));
    assert_eq!([notes, copy.unwrap()].map(|it| fs::read_to_string(it).unwrap()), ["three", "one"]);
}

/// `folder` as it lies under a date.
fn under(date: &Path, folder: &Path) -> PathBuf {
    date.join(folder.strip_prefix("/").unwrap())
}

fn serve_webdav(device: &Device) -> (Daemon, String) {
    let mut daemon = device.spawn(&["mount", "--json"]);
    let url = daemon.first_value()["url"].as_str().unwrap().to_owned();
    (daemon, url)
}

fn rclone(url: &str, arguments: &[&str]) -> Outcome {
    let mut command = Command::new("rclone");
    command
        .args(["--config=", "--retries=1", "--low-level-retries=1", "--webdav-url", url])
        .args(arguments);
    Daemon::start(command).finish()
}

/// A mount that is taken away even if its test fails.
struct Mounted(Option<Daemon>, PathBuf);

impl Mounted {
    /// `None` where this user cannot mount.
    fn at(device: &Device, folder: PathBuf) -> Option<Self> {
        if File::options().read(true).write(true).open("/dev/fuse").is_err() {
            assert!(std::env::var_os("PORCH_TEST_NO_SKIP").is_none(), "this test needs /dev/fuse");
            let _ = writeln!(std::io::stderr(), "SKIPPED a test: /dev/fuse cannot be opened");
            return None;
        }
        let mut daemon = device.spawn(&["mount", folder.to_str().unwrap(), "--json"]);
        assert_eq!(daemon.first_value()["folder"].as_str(), folder.to_str());
        Some(Self(Some(daemon), folder))
    }
}

impl Drop for Mounted {
    fn drop(&mut self) {
        let _ = Command::new("fusermount").arg("-uz").arg(&self.1).output();
    }
}

#[test]
fn a_mount_shows_each_date_and_follows_new_backups_and_prunes() {
    let world = World::new();
    let oak = world.home("oak");
    let (laptop, folder) =
        (world.device(&oak, "a/b"), files::photos(world.path("photos"), 5 * MIB));
    std::os::unix::fs::symlink("film.raw", folder.join("link")).unwrap();
    fs::write(folder.join("caf\u{e9}"), "menu").unwrap();
    let first = laptop.backup(&folder);
    laptop.run(&["mount", folder.to_str().unwrap()]).fails_with("is not empty");
    let Some(mut mount) = Mounted::at(&laptop, world.path("mount")) else { return };
    let dates = || {
        let mut dates: Vec<_> =
            fs::read_dir(mount.1.join("a_b")).unwrap().map(|it| it.unwrap().path()).collect();
        dates.sort();
        dates.iter().map(|date| under(date, &folder)).collect::<Vec<_>>()
    };
    let [dated, latest] = &dates()[..] else { panic!("{:?}", dates()) };
    files::assert_same(&folder.join("summer"), &dated.join("summer"));
    assert_eq!(fs::read_link(latest.join("link")).unwrap(), Path::new("film.raw"));
    assert_eq!(fs::read_to_string(latest.join("cafe\u{301}")).unwrap(), "menu");
    let modified = |folder: &Path| folder.join("film.raw").metadata().unwrap().modified().unwrap();
    assert_eq!(modified(latest), modified(&folder));
    assert_eq!(
        fs::write(latest.join("new"), "").unwrap_err().kind(),
        std::io::ErrorKind::ReadOnlyFilesystem
    );

    // The prune moves the small files out of the pack that a file which is already open points to.
    fs::remove_file(folder.join("film.raw")).unwrap();
    fs::write(folder.join("new"), "new").unwrap();
    laptop.backup(&folder);
    wait_until("the new backup to show", || latest.join("new").exists() && dates().len() == 3);
    assert!(dated.join("film.raw").exists() && !dated.join("new").exists());
    laptop.run(&["forget", &first]).ok();
    wait_until("the old one to go", || dates().len() == 2);
    let open = File::open(latest.join("new")).unwrap();
    laptop.run(&["prune"]).ok();
    assert_eq!(std::io::read_to_string(open).unwrap(), "new");
    files::assert_same(&folder, latest);

    let daemon = mount.0.take().unwrap();
    daemon.signal(Signal::INT);
    daemon.finish().ok();
    assert_eq!(fs::read_dir(&mount.1).unwrap().count(), 0);
}

#[test]
fn a_backup_stays_out_of_mounts_of_the_snapshots() {
    let world = World::new();
    let oak = world.home("oak");
    let (laptop, home) = (world.device(&oak, "laptop"), world.path("home"));
    fs::create_dir_all(home.join("dav")).unwrap();
    fs::write(home.join("letter"), "dear").unwrap();
    laptop.backup(&home);
    let Some(mut fuse) = Mounted::at(&laptop, home.join("fuse")) else { return };
    let (_server, url) = serve_webdav(&laptop);
    let mut command = Command::new("rclone");
    command.args(["--config=", "--webdav-url", &url, "mount", ":webdav:"]).arg(home.join("dav"));
    let dav = Mounted(Some(Daemon::start(command)), home.join("dav"));
    wait_until("rclone's mount", || dav.1.join("laptop").exists());
    assert_eq!(laptop.json(&["backup", home.to_str().unwrap()])["files"], 1);
    for mount in [&fuse, &dav] {
        let inside = under(&mount.1.join("laptop/latest"), &home);
        laptop.run(&["backup", inside.to_str().unwrap()]).fails_with("Porch's own snapshots");
    }
    let daemon = fuse.0.take().unwrap();
    daemon.signal(Signal::QUIT);
    daemon.finish().ok();
    assert_eq!(fs::read_dir(&fuse.1).unwrap().count(), 0);
}

#[test]
fn another_user_who_sees_the_webdav_address_needs_the_password() {
    if !installed("curl") || !rustix::process::geteuid().is_root() {
        assert!(std::env::var_os("PORCH_TEST_NO_SKIP").is_none(), "this test needs root");
        let _ = writeln!(std::io::stderr(), "SKIPPED a test: it takes root to be another user");
        return;
    }
    let world = World::new();
    let oak = world.home("oak");
    let laptop = world.device(&oak, "laptop");
    laptop.backup(&files::photos(world.path("photos"), 1000));
    let mut daemon = laptop.spawn(&["mount", "--json"]);
    let shown = daemon.first_value();
    let listing = |password: &str| {
        let mut curl = Command::new("curl");
        curl.args([
            "-qs",
            "--noproxy",
            "*",
            "-X",
            "PROPFIND",
            "-H",
            "Depth: 1",
            "-u",
            &format!("ann:{password}"),
        ]);
        std::os::unix::process::CommandExt::uid(curl.arg(shown["url"].as_str().unwrap()), 65_534);
        Daemon::start(curl).finish().ok().stdout
    };
    assert!(
        listing("").starts_with("Give the password")
            && listing("guess").starts_with("Give the password")
    );
    assert!(listing(shown["password"].as_str().unwrap()).contains("/laptop/"));
}

#[test]
fn rclone_reads_the_same_tree_over_webdav() {
    let world = World::new();
    let oak = world.home("oak");
    let (laptop, folder) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 5 * MIB));
    fs::write(folder.join("<a> & 100% ü#?.html"), "<script></script>").unwrap();
    laptop.backup(&folder);
    let (_daemon, url) = serve_webdav(&laptop);
    let latest = under("laptop/latest".as_ref(), &folder).display().to_string();
    let film = format!("{url}{latest}/film.raw");
    let part = http::request("GET", &film, &[("range", "bytes=1000000-3999999")], b"");
    assert!(
        part.status == 206
            && part.body == fs::read(folder.join("film.raw")).unwrap()[1_000_000..4_000_000]
    );
    assert!(part.headers["content-security-policy"].starts_with("sandbox"));
    assert_eq!(http::request("DELETE", &film, &[], b"").status, 403);
    assert_eq!(
        http::get(&format!("{}/x/{latest}/film.raw", url.rsplitn(3, '/').last().unwrap())).status,
        403
    );
    assert_eq!(http::get(&format!("{film}x")).status, 404);
    if installed("rclone") {
        assert_eq!(rclone(&url, &["lsf", ":webdav:laptop"]).ok().stdout.lines().count(), 2);
        let copy = world.path("copy");
        rclone(&url, &["copy", &format!(":webdav:{latest}"), copy.to_str().unwrap()]).ok();
        files::assert_same(&folder, &copy);
    }
}

#[test]
fn a_read_fetches_only_its_part_and_what_is_out_of_reach_is_an_error() {
    let world = World::new();
    let (oak, mut friends) = world.circle(1);
    let (laptop, folder) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 100 * MIB));
    laptop.backup_safely(&folder);
    oak.wait_drained();
    let Some(mount) = Mounted::at(&laptop, world.path("mount")) else { return };
    let (film, (_daemon, url)) = (folder.join("film.raw"), serve_webdav(&laptop));
    let inside = under("laptop/latest".as_ref(), &film);
    let [original, mounted] = [&film, &mount.1.join(&inside)].map(|path| File::open(path).unwrap());
    let read = |file: &File, at: u64| {
        let mut bytes = [0; 100];
        file.read_exact_at(&mut bytes, at).map(|()| bytes)
    };
    assert_eq!(read(&mounted, 0).unwrap(), read(&original, 0).unwrap());
    assert!(oak.status()["traffic"]["received_bytes"].as_u64().unwrap() < 34 * MIB);

    friends[0].stop();
    oak.wait_friend("elm1", "offline");
    std::thread::scope(|scope| {
        scope.spawn(|| laptop.run(&["cat", film.to_str().unwrap()]).fails_with("waiting for elm1"));
        scope.spawn(|| {
            let range = [("range", "bytes=80000000-80000099")];
            assert!(
                http::try_request("GET", &format!("{url}{}", inside.display()), &range, b"")
                    .is_err()
            );
        });
        assert_eq!(read(&mounted, 80 * MIB).unwrap_err().raw_os_error(), Some(libc::EIO));
    });
    assert!(mount.0.as_ref().unwrap().log().contains("cannot read film.raw: it is out of reach"));
    friends[0].start();
    let bytes = wait_for("the friend to help again", || read(&mounted, 80 * MIB).ok());
    assert_eq!(bytes, read(&original, 80 * MIB).unwrap());
}

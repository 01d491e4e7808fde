//! The device's page.

mod account;
mod browser;
mod finding;
mod forms;
mod loss;
mod zips;

use std::{ffi::OsStr, fs, os::unix::ffi::OsStrExt, process::Command};

use rustix::process::Signal;

use crate::support::{
    Daemon, World,
    files::{self, MIB},
    http,
    page::{Page, of},
    restic::installed,
    wait_until,
};

#[test]
fn only_the_browser_that_entered_gets_in() {
    let world = World::new();
    let oak = world.home("oak");
    let laptop = world.device(&oak, "laptop");
    let page = Page::open(&laptop);
    let (settings, cookie) = (format!("{}settings", page.url), ("cookie", &*page.cookie));
    let status =
        |url: &str, headers: &[(&str, &str)]| http::request("GET", url, headers, b"").status;
    assert_eq!(status(&settings, &[cookie]), 200);
    assert_eq!(status(&settings, &[]), 403);
    assert_eq!(status(&settings, &[("cookie", "porch=0")]), 403);
    assert_eq!(status(&settings, &[cookie, ("host", "example.org")]), 403);
    let origin = page.url.rsplitn(3, '/').last().unwrap();
    assert_eq!(status(&format!("{origin}/other/settings"), &[cookie]), 403);
    let form = ("content-type", "application/x-www-form-urlencoded");
    for foreign in [("sec-fetch-site", "same-site"), ("origin", "http://example.org")] {
        assert_eq!(
            http::request("POST", &settings, &[cookie, form, foreign], b"backup.every=5h").status,
            403
        );
    }
    assert_eq!(laptop.json(&["config", "get", "backup.every"])["backup.every"], "1h");

    // A second `porch open` leads to the same page, with a link that works once.
    let link = laptop.json(&["open", "--no-browser"])["url"].as_str().unwrap().to_owned();
    assert!(link.starts_with(origin) && origin.starts_with("http://127.0.0.1:"));
    assert_eq!([status(&link, &[]), status(&link, &[])], [303, 403]);
    assert_eq!(status(&format!("{origin}/enter?ticket=../device.json"), &[]), 403);
}

#[test]
fn names_stay_text_in_pages_headers_and_zips() {
    let world = World::new();
    let oak = world.home("oak");
    let (laptop, folder) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 2 * MIB));
    let names = [&b"<b>x\"; y=\r\nSet-Cookie: z.html"[..], b"..\\up.svg", b"caf\xe9.txt"]
        .map(OsStr::from_bytes);
    for name in names {
        fs::write(folder.join(name), "<script>alert(1)</script>").unwrap();
    }
    std::os::unix::fs::symlink("/etc", folder.join("link")).unwrap();
    laptop.backup(&folder);
    let page = Page::open(&laptop);

    for view in
        ["files".to_owned(), "search?q=%3Cb%3E".to_owned(), of("file", &folder.join(names[0]))]
    {
        let text = page.get(&view).text();
        assert!(
            text.contains("&#60;b&#62;x") && !text.contains("<b>x") && !text.contains("<script>"),
            "{text}"
        );
    }
    for name in names {
        let file = page.get(&of("download", &folder.join(name)));
        assert_eq!(file.text(), "<script>alert(1)</script>");
        assert_eq!(file.headers["content-type"], "application/octet-stream");
        assert!(file.headers["content-security-policy"].starts_with("sandbox"));
        let named = file.headers["content-disposition"]
            .strip_prefix("attachment; filename*=UTF-8''")
            .unwrap();
        assert!(!named.contains(['"', ';', ' ', '\\']) && !file.headers.contains_key("set-cookie"));
        assert_eq!(page.get(&of("picture", &folder.join(name))).status, 404);
    }

    if installed("unzip") {
        let (zip, out) = (world.path("all.zip"), world.path("unpacked"));
        fs::write(&zip, page.get(&of("zip", &folder)).body).unwrap();
        let mut unzip = Command::new("unzip");
        unzip.arg(&zip).arg("-d").arg(&out);
        Daemon::start(unzip).finish().ok();
        let unpacked = out.join(folder.file_name().unwrap());
        let [mut before, mut after] = [&folder, &unpacked]
            .map(|it| Vec::from_iter(files::hashes(it).into_values().map(|it| *it.as_bytes())));
        before.sort_unstable();
        after.sort_unstable();
        assert_eq!(before, after);
        files::assert_same(&folder.join("summer"), &unpacked.join("summer"));
        assert!(fs::read_to_string(out.join("NOT IN THIS ZIP.txt")).unwrap().contains("/link: "));
    }
}

#[test]
fn a_restore_says_whom_it_waits_for_and_outlasts_the_page() {
    let world = World::new();
    let (oak, mut friends) = world.circle(1);
    let (laptop, folder) = (world.device(&oak, "laptop"), files::photos(world.path("photos"), MIB));
    laptop.backup_safely(&folder);
    oak.wait_drained();
    friends[0].stop();
    oak.wait_friend("elm1", "offline");
    let page = Page::open(&laptop);
    let failed = page.get(&of("download", &folder.join("film.raw")));
    assert!(failed.status == 500 && failed.text().contains("elm1 (offline)"), "{}", failed.text());

    let [stopped, to] = ["stopped", "back"].map(|name| world.path(name));
    page.post(&of("restore", &folder), &[("to", stopped.to_str().unwrap())]);
    let waiting =
        page.sees("", "Waiting: only 0 of the 1 blocks needed are in reach; waiting for elm1");
    let id = waiting.split("name=\"id\" value=\"").nth(1).unwrap().split('"').next().unwrap();
    page.post("close", &[("id", id)]);
    page.sees("", ">stopped<");
    assert_eq!(laptop.json(&["restores"]).as_array().unwrap().len(), 0);

    page.post(&of("restore", &folder), &[("to", to.to_str().unwrap())]);
    page.sees("", ">waiting<");
    page.daemon.signal(Signal::TERM);
    page.daemon.finish().ok();
    friends[0].start();
    let agent = laptop.spawn(&["run"]);
    wait_until("the agent to finish it", || agent.log().contains("Restored 6 files"));
    files::assert_same(&folder, &to.join(folder.file_name().unwrap()));
}

#[test]
fn settings_are_saved_or_refused_by_name() {
    let world = World::new();
    let oak = world.home("oak");
    let laptop = world.device(&oak, "laptop");
    let page = Page::open(&laptop);
    let saved = page.post(
        "settings",
        &[("backup.every", "soon"), ("backup.exclude", "*.tmp\r\n\r\n--odd\r\n")],
    );
    assert!(saved.contains("Nothing is saved: bad value for “Back up every”"), "{saved}");
    assert_eq!(laptop.json(&["config", "show"])["backup.exclude"], serde_json::json!([]));
    page.post("settings", &[("backup.exclude", "*.tmp\r\n\r\n--odd\r\n")]);
    let all = laptop.json(&["config", "show"]);
    assert_eq!(
        (&all["backup.every"], &all["backup.exclude"]),
        (&"1h".into(), &vec!["*.tmp", "--odd"].into())
    );
    let keep = |last, daily| {
        let none =
            ["keep.hourly", "keep.weekly", "keep.monthly", "keep.yearly"].map(|key| (key, "0"));
        page.post("keep", &[&[("keep.last", last), ("keep.daily", daily)], &none[..]].concat())
    };
    assert!(keep("3", "all").contains("the last 3 and all daily are kept"));
    assert!(keep("1", "many").contains("Nothing is saved: “Daily”"));
    assert_eq!(laptop.json(&["config", "get", "keep.last"])["keep.last"], "3");
    assert!(page.post("lend", &[("size", "200")]).contains("notice bad"));
    assert!(page.post("lend", &[("size", "1GiB"), ("folder", "")]).contains("lends 1"));
    assert_eq!(oak.status()["devices"][0]["offer_bytes"], 1 << 30);
    assert!(page.post("folders", &[("another", "/no/such/folder")]).contains("does not exist"));
}

#[test]
fn a_pause_stops_the_running_backup_until_it_is_resumed() {
    // With no friend, a backup larger than the buffer waits for good.
    let world = World::new().with(&[("storage.buffer", "256MiB")]);
    let oak = world.home("oak");
    let (laptop, folder) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 150 * MIB));
    laptop.run(&["config", "set", "backup.folders", folder.to_str().unwrap()]).ok();
    let (_agent, page) = (laptop.spawn(&["run"]), Page::open(&laptop));
    page.sees("", "Backing up, and waiting");
    page.post("", &[("do", "pause")]);
    wait_until("the backup to stop", || {
        fs::File::open(laptop.state.join("backup.lock")).unwrap().try_lock_shared().is_ok()
    });
    assert!(laptop.run(&["status"]).stdout.contains("Backups are paused since"));
    oak.set("storage.buffer", "2GiB");
    page.post("", &[("do", "back-up")]);
    page.sees("", "is only on the gateway");
    assert!(!page.get("").text().contains("paused"));
}

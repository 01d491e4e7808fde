//! The gateway's page in a real browser, and its guards request by request.

mod jobs;
mod private;

use std::fs;

use rustix::process::Signal;
use serde_json::json;

use crate::support::{
    Daemon, Device, Home, World,
    browser::{Browser, ENTER, TAB},
    files::{self, MIB},
    http::{self, Message},
    wait_for,
};

const PASSWORD: &str = "correct horse";

/// The page's address and the token, from the link in a gateway's log.
pub fn link(daemon: &Daemon) -> (String, String) {
    wait_for("the link in the log", || {
        let log = daemon.log();
        let link = log
            .split_inclusive('\n')
            .find(|line| line.contains("token=") && line.ends_with('\n'))?;
        let (page, token) = link.split_whitespace().last()?.split_once("/setup?token=")?;
        Some((page.to_owned(), token.to_owned()))
    })
}

/// Starts a gateway that may have no home, and opens the link in its log.
pub fn follow_link(browser: &Browser, home: &mut Home) {
    let (page, token) = link(match &mut home.daemon {
        Some(daemon) => daemon,
        none => none.insert(home.program.spawn(&["run"])),
    });
    browser.open(&format!("{page}/setup?token={token}"));
}

pub fn choose_password(browser: &Browser) {
    browser.fill("password", PASSWORD);
    browser.fill("again", PASSWORD);
}

pub fn post(url: &str, headers: &[(&str, &str)], form: &str) -> Message {
    let headers = [headers, &[("Content-Type", "application/x-www-form-urlencoded")]].concat();
    http::request("POST", url, &headers, form.as_bytes())
}

#[test]
fn a_home_is_made_run_and_recovered_without_a_shell() {
    let world = World::new();
    let Some(browser) = Browser::start(&world) else { return };
    let mut oak = world.vacant("oak");
    follow_link(&browser, &mut oak);
    browser.review("setup");
    browser.fill("name", "Oak Street");
    choose_password(&browser);
    browser.click("Make the home");
    oak.phrase = browser.text("#phrase li");
    browser.review("sheet");
    browser.devtools("Emulation.setEmulatedMedia", json!({ "media": "print" }));
    assert_eq!(
        (browser.text("#phrase li"), browser.text("button")),
        (oak.phrase.clone(), String::new())
    );
    browser.emulate(1200, "light");
    oak.run(&["status"]).fails_with("there is no home");
    browser.toggle("I have printed");
    browser.click("Finish");
    browser.sees("h1", "Nothing is safe yet");
    browser.review("empty");

    // A friend's name is only a name.
    let name = "<script>x=1</script><b>'\"";
    let (elm, mut ash) = (world.home("elm"), world.vacant("ash"));
    browser.click("Friends");
    browser.fill("code", "nonsense");
    browser.click("Join");
    browser.sees("#notice.bad", "code");
    browser.fill("code", &elm.code("invite"));
    browser.click("Join");
    browser.sees("#notice", "Joined the circle of elm");
    browser.click("Make an invitation");
    ash.name = name.into();
    ash.init();
    ash.start();
    ash.run(&["join", &browser.text("#code")]).ok();
    browser.sees(".home h2", name);
    browser.toggle("Quota");
    browser.fill("size", "2GiB");
    browser.click("Set quota");
    browser.sees("#notice", &format!("{name} may store 2.0 GiB"));
    assert_eq!(oak.friend(name)["quota_bytes"], 2u64 << 30);
    assert_eq!(browser.eval("document.scripts.length + (window.x ?? 0)"), 1);

    browser.click("Devices");
    browser.click("Pair a device");
    let (laptop, code) = (Device::new(world.path("laptop"), "laptop"), browser.text("#code"));
    let args = ["pair", &code, "--name", "laptop"];
    laptop.with_env("PORCH_PHRASE", &oak.phrase).run(&args).ok();
    let photos = files::photos(world.path("photos"), MIB);
    let snapshot = laptop.backup_safely(&photos);
    laptop.run(&["forget", &snapshot]).ok();
    browser.sees("#trash", "1 snapshot");
    browser.click("Undelete");
    assert_eq!(laptop.snapshots().len(), 1);
    browser.fill("name", "attic");
    browser.click("Add a login");
    assert_eq!(http::get(&(browser.text("#code").replace("rest:", "") + "keys/")).text(), "[]");
    browser.click("Allow from anywhere");
    browser.sees("#away", "no known way in");
    assert_eq!(oak.json(&["config", "show"])["network.away_devices"], "true");
    browser.review("devices");
    browser.toggle("Lost or stolen");
    browser.click("Revoke");
    laptop.run(&["snapshots"]).fails_with("revoked");

    browser.click("Settings");
    let schedule = "20Mbit/s, mon-fri 08:00-18:00 5MB/s";
    browser.fill("network.upload", schedule);
    browser.fill("network.download", "fast");
    browser.click("Save");
    browser.sees("#notice.bad", "network.download");
    browser.review("settings");
    assert_eq!(oak.json(&["config", "show"])["network.upload"], "unlimited");
    assert!(!browser.text("form").contains("The manual says"), "every setting is explained");
    browser.fill("network.download", "unlimited");
    browser.click("Save");
    let settings = oak.json(&["config", "show"]);
    assert_eq!(
        [&settings["network.upload"], &settings["network.download"]],
        [schedule, "unlimited"]
    );
    oak.wait_whole();
    assert!(!oak.log().contains(&oak.phrase) && !oak.log().contains(PASSWORD));

    oak.destroy();
    let mut new = world.vacant("oak");
    follow_link(&browser, &mut new);
    browser.click("Recover a lost home");
    browser.fill("phrase", &oak.phrase);
    browser.fill("address", &elm.address());
    choose_password(&browser);
    browser.click("Recover");
    browser.sees("#verdict", "what retired devices once saved would come back");
    new.phrase = oak.phrase.clone();
    world.device(&new, "new laptop").assert_restores(&snapshot, &photos);
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn the_page_follows_the_data_without_a_reload() {
    let world = World::new().with(&[("coding.k", "2"), ("coding.n", "4")]);
    let Some(browser) = Browser::start(&world) else { return };
    let mut oak = world.home("Oak Street");
    let mut friends: Vec<Home> = ["Birch Lane", "Elm Road", "Linden Court", "Maple Hill"]
        .map(|name| world.friend_of(&oak, name))
        .into();
    oak.wait_online(4);
    follow_link(&browser, &mut oak);
    choose_password(&browser);
    browser.click("Set the password");
    browser.click("Log out");
    browser.review("login");
    browser.navigating(|| browser.press(&format!("{PASSWORD}{ENTER}")));
    browser.click("Pause transfers");
    browser.eval("window.isSamePage = true");

    let (laptop, photos) =
        (world.device(&oak, "laptop"), files::photos(world.path("photos"), 6 * MIB));
    browser.sees("#folders", "laptop no backup");
    oak.set("network.upload", "50kB/s");
    let snapshot = laptop.backup(&photos);
    browser.sees("h1", "Not safe yet");
    browser.sees("#flows", "On the gateway 6.0 MiB");
    oak.run(&["resume"]).ok();
    browser.sees("#flows", "Scattering 6.0 MiB");
    browser.sees("#flows .moving", "Safe in about ");
    assert_eq!(browser.text(".margin"), "", "no backup is out yet, so no home can be lost");
    browser.review("scattering");
    oak.set("network.upload", "unlimited");
    browser.sees(".verdict.good h1", "Your backups are safe");
    browser.sees("#folders", "laptop safe as of");
    assert_eq!(browser.text(".margin"), "2 friends’ homes can be lost");
    world.device(&friends[1], "desktop").backup_safely(&photos);
    browser.sees("#flows", "On the gateway 3.0 MiB Offloaded to devices 0 B");

    oak.wait_drained();
    laptop.start_restore(&snapshot, &photos, &["--detach"]).0.finish().ok();
    browser.sees("#flows", "Restore to laptop Waiting for the device");
    assert_eq!(browser.eval("window.isSamePage"), true);
    browser.click("Cancel restores");
    browser.click("Run one now");
    browser.sees("#drill", "came back from friends alone");

    oak.set("repair.timeout", "12h");
    oak.set("timing.hour", "50ms");
    oak.wait_hours(30);
    friends[0].stop();
    browser.sees("#flows", "Repair Held up Waiting for repair 6.0 MiB");
    browser.sees("#verdict", "Birch Lane is written off");
    browser.review("degraded");
    friends[0].start();
    browser.sees("h1", "Your backups are safe");

    // By keyboard: past the skip link, the logo and the first tab.
    browser.click("Overview");
    browser.navigating(|| browser.press(&[TAB, TAB, TAB, TAB, ENTER].concat()));
    let birch = browser.sees(".home:first-child", "Last audit passed");
    for words in ["Birch Lane online", "Timeout 12 hours", "Connection direct", "Holds for you 3."]
    {
        assert!(birch.contains(words), "no {words} in {birch}");
    }
    assert!(
        browser.eval("document.querySelectorAll('.home:first-child .week .bad').length").as_u64()
            > Some(0)
    );
    browser.review("friends");
    browser.click("Overview");
    browser.review("overview");
    browser.picture("page");
    assert_eq!(browser.errors(), [""; 0]);

    // A page that has lost its gateway must not go on saying that all is well.
    oak.kill();
    browser.sees("#unreachable", "does not answer");
}

#[test]
fn set_up_needs_the_token_and_gives_way_to_a_command() {
    let world = World::new();
    let mut oak = world.vacant("oak");
    let waiting = oak.spawn(&["run"]);
    link(&waiting);
    waiting.signal(Signal::TERM);
    waiting.finish().ok();

    let waiting = oak.spawn(&["run"]);
    let (page, token) = link(&waiting);
    let form = |token: &str| format!("token={token}&name=oak&password=12345678&again=12345678");
    assert_eq!(http::get(&page).headers["location"], "/setup");
    assert_eq!(http::get(&format!("{page}/restic/attic/data/")).status, 503);
    for path in ["setup", "setup/recover"] {
        assert_eq!(post(&format!("{page}/{path}"), &[], &form("")).status, 403);
    }
    let sheet = post(&format!("{page}/setup"), &[], &form(&token)).text();
    let phrase =
        |sheet: &str| sheet.lines().find(|line| line.contains("id=\"phrase\"")).unwrap().to_owned();
    assert_eq!(phrase(&post(&format!("{page}/setup"), &[], &form(&token)).text()), phrase(&sheet));
    assert_eq!(post(&format!("{page}/setup/confirm"), &[], "draft=").status, 409);
    oak.run(&["status"]).fails_with("there is no home");

    oak.init();
    oak.daemon = Some(waiting);
    let home = oak.wait("the daemon", |_| true)["home"].clone();
    let late =
        post(&format!("{page}/setup/confirm"), &[], &format!("draft={}", field(&sheet, "draft")));
    assert!(late.text().contains("already a home"), "{}", late.text());
    assert_eq!(oak.status()["home"], home);
    world.device(&oak, "laptop");
}

/// The value of a form's field in a page.
pub fn field(html: &str, name: &str) -> String {
    html.split_once(&format!("name=\"{name}\" value=\""))
        .unwrap()
        .1
        .split('"')
        .next()
        .unwrap()
        .into()
}

#[test]
fn the_page_serves_only_its_owner() {
    let world = World::new();
    let oak = world.home("oak");
    let (page, token) = link(oak.daemon.as_ref().unwrap());
    let at = |path: &str| format!("{page}/{path}");
    let set_password = |proof: &str| {
        post(&at("password"), &[], &format!("proof={proof}&password=12345678&again=12345678"))
    };
    let log_in = |password: &str| post(&at("login"), &[], &format!("password={password}"));
    let cookie_of =
        |answer: Message| answer.headers["set-cookie"].split(';').next().unwrap().to_owned();
    // With no page loaded in between, the same form again would be a double click.
    let after_a_look = |proof| (http::get(&at("password")), set_password(proof)).1.status;
    assert_eq!(["guess", &token, &token].map(after_a_look), [403, 303, 403]);
    for path in ["", "friends", "devices", "settings", "porch-ca.pem"] {
        assert_eq!(http::get(&at(path)).headers["location"], "/login");
    }
    assert_eq!(post(&at("do/invite"), &[], "").headers["location"], "/login");

    let cookie = cookie_of(log_in("12345678"));
    let cookie = ("Cookie", cookie.as_str());
    let open = |headers: &[(&str, &str)]| http::request("GET", &at("settings"), headers, b"");
    let form = format!(
        "form_token={}&storage.keep=1GiB&timing.hour=1ms",
        field(&open(&[cookie]).text(), "form_token")
    );
    let keep = || oak.json(&["config", "show"])["storage.keep"].clone();
    assert_eq!(post(&at("do/settings"), &[cookie], "storage.keep=1GiB").status, 403);
    for stranger in
        [("Origin", "http://127.0.0.1:1"), ("Origin", "null"), ("Sec-Fetch-Site", "same-site")]
    {
        assert_eq!(post(&at("do/settings"), &[cookie, stranger], &form).status, 403);
    }
    assert_eq!(keep(), "8GiB");
    assert_eq!(post(&at("do/settings"), &[cookie, ("Origin", &page)], &form).status, 303);
    assert_eq!(
        (keep(), &oak.json(&["config", "show"])["timing.hour"]),
        (json!("1GiB"), &json!("1h"))
    );
    let saying = |size: &str| {
        post(&at("do/settings"), &[cookie, ("Origin", &page)], &form.replace("1GiB", size));
        open(&[cookie]).text()
    };
    assert!(saying("500").contains("write 500B or 500GB") && keep() == "1GiB");
    assert!(saying("1%2C5TB").contains("1.5 TB, which is 1.4 TiB"));
    assert_eq!(post(&at("do/settings"), &[cookie], &"x".repeat(33 << 10)).status, 413);

    let rebound = [cookie, ("Host", "porch.example.org:7480")];
    assert_eq!(open(&rebound).status, 403);
    oak.set("web.hosts", "porch.example.org");
    assert_eq!(open(&rebound).status, 200);

    // A new password, by the phrase or by the command, ends every session.
    let second = cookie_of(set_password(&oak.phrase.replace(' ', "+")));
    assert_eq!((open(&[cookie]).status, open(&[("Cookie", &second)]).status), (303, 200));
    let file = world.path("password.txt");
    fs::write(&file, "\u{feff}from a file\r\n").unwrap();
    oak.run(&["password", "--password-file", file.to_str().unwrap()]).ok();
    assert_eq!((open(&[("Cookie", &second)]).status, log_in("from+a+file").status), (303, 303));

    assert_eq!([(); 6].map(|()| log_in("guess").status), [403, 403, 403, 403, 403, 429]);
    assert_eq!(log_in("from+a+file").status, 429);
}

#[cfg(target_os = "linux")]
#[test]
fn the_port_answers_the_lan_alone() {
    let Some(lab) = crate::support::lab::Lab::new("the LAN alone", &[]) else { return };
    let (world, site, outside) =
        (World::new(), lab.behind(crate::support::lab::Nat::Plain), lab.public());
    // On the router itself, the gateway has a public address as well as one on the LAN.
    let oak =
        world.home_on(&site.edge, "oak", &[("network.upnp", "false"), ("network.mdns", "false")]);
    site.edge.sh("nft flush chain inet home input");
    let from_lan = |path: &str| {
        site.host.within(|| http::get(&format!("http://192.168.1.1:7480/{path}")).status)
    };
    let from_outside = |path: &str| {
        outside
            .host
            .within(|| http::get(&format!("http://{}:7480/{path}", site.public_ip())).status)
    };
    let paths = ["password", "healthz", "restic/attic/config", "metrics"];
    assert_eq!((paths.map(from_lan), paths.map(from_outside)), ([200, 200, 401, 403], [403; 4]));
    oak.set("web.metrics", "lan");
    oak.set("web.networks", &format!("{}/32", outside.public_ip()));
    assert_eq!(paths.map(from_outside), [200, 200, 401, 200]);
    assert_eq!(oak.status()["http_address"], "http://192.168.1.1:7480");
    assert!(
        oak.json(&["rest", "add", "attic"])["url"].as_str().unwrap().starts_with("rest:https://")
    );
}

#[test]
fn the_page_says_that_a_device_skips_a_folder() {
    let world = World::new();
    let oak = world.home("oak");
    let (page, token) = link(oak.daemon.as_ref().unwrap());
    let chosen = post(
        &format!("{page}/password"),
        &[],
        &format!("proof={token}&password=12345678&again=12345678"),
    );
    let cookie = ("Cookie", chosen.headers["set-cookie"].split(';').next().unwrap());
    let laptop = world.device(&oak, "laptop");
    let tells = |path: &str| {
        laptop.json(&["status"]);
        http::request("GET", &format!("{page}/{path}"), &[cookie], b"")
            .text()
            .contains("leave out 1 folder")
    };
    laptop.json(&["config", "set", "backup.folders", world.path("unplugged").to_str().unwrap()]);
    assert!(tells("") && tells("devices"));
    laptop.json(&["config", "unset", "backup.folders"]);
    assert!(!tells("") && !tells("devices"));
}

//! No password or phrase crosses a network in clear text.

use super::{link, post};
use crate::support::{
    World, http,
    lab::{Lab, Nat},
    page::Page,
};

#[test]
fn another_machine_is_sent_to_https_or_goes_through_its_paired_device() {
    let Some(lab) = Lab::new("a private page", &["curl"]) else { return };
    let (world, site) = (World::new(), lab.behind(Nat::Random));
    let oak =
        world.home_on(&site.host, "oak", &[("network.upnp", "false"), ("network.mdns", "false")]);
    let (secure, token) = link(oak.daemon.as_ref().unwrap());
    let (plain, desk) = (secure.replace("https:", "http:"), lab.on_lan(&site, 3));
    let (laptop, form) =
        (world.device_on(&desk, &oak), format!("proof={token}&password=12345678&again=12345678"));
    assert_ne!(secure, plain);
    assert!(
        desk.sh(&format!("curl -ks --noproxy '*' {secure}/password")).contains("name=\"password\"")
    );
    let opened = laptop.spawn(&["open", "--no-browser", "--json"]);
    let told = desk.within(|| {
        let page = Page::enter(opened);
        let told = http::get(&format!("{plain}/password?token={token}")).text();
        assert!(
            told.contains(&format!("{secure}/password?token={token}")) && !told.contains("<input"),
            "{told}"
        );
        assert_eq!(post(&format!("{plain}/password"), &[], &form).status, 403);
        assert_eq!(http::get(&format!("{plain}/healthz")).status, 200);

        let door = page.get("gateway").headers["location"].clone();
        assert!(door.starts_with("http://127.0.0.1:"), "{door}");
        assert_eq!(http::get(&format!("{door}metrics")).status, 403);
        let chosen = post(&format!("{door}password"), &[], &form);
        let cookie = ("Cookie", chosen.headers["set-cookie"].split(';').next().unwrap());
        assert!(
            http::request("GET", &format!("{door}devices"), &[cookie], b"")
                .text()
                .contains("laptop")
        );

        oak.set("web.plain_http", "true");
        assert!(http::get(&format!("{plain}/login")).text().contains("name=\"password\""));
        oak.json(&["revoke", "laptop"]);
        assert!(http::try_request("GET", &format!("{door}login"), &[], b"").is_err());
        told
    });

    // The browser is outside that network, so the explanation is shown at a gateway on loopback.
    let Some(browser) = crate::support::browser::Browser::start(&world) else { return };
    let elm = world.home("elm");
    browser.open(elm.status()["http_address"].as_str().unwrap());
    browser.eval(&format!(
        "document.body = new DOMParser().parseFromString({}, 'text/html').body",
        serde_json::json!(told)
    ));
    browser.sees("main", "Your browser will warn");
    browser.review("secure");
}

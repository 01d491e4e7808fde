//! Copies, and the space for friends, on both pages.

use super::text;
use crate::{
    support::{
        Device, World,
        browser::Browser,
        files::{self, MIB},
        minio::{self, Minio},
        page::Page,
    },
    web::{choose_password, follow_link},
};

#[test]
fn copies_are_added_and_removed_and_a_home_comes_back_from_one() {
    let world = World::new();
    let Some((browser, minio)) = Browser::start(&world).zip(Minio::start(&world)) else { return };
    let (mut oak, place) = (world.home("oak"), minio.bucket("backups", &[]));
    world.device(&oak, "laptop").backup(&files::photos(world.path("photos"), MIB));
    follow_link(&browser, &mut oak);
    choose_password(&browser);
    browser.click("Set the password");
    browser.click("Copies");
    let fill = |form: &str, fields: &[(&str, &str)]| {
        for (name, value) in fields {
            browser.eval(&format!(
                "document.querySelector('#{form} [name={name}]').value = {value:?}"
            ));
        }
    };
    fill(
        "bucket",
        &[
            ("name", "<i>cloud"),
            ("place", &place),
            ("key_id", minio::ID),
            ("key_secret", minio::SECRET),
            ("where", "outside"),
        ],
    );
    browser.click("Add the bucket");
    browser.sees("#copies", "It has all: 1 snapshot");
    fill("disk", &[("name", "usb"), ("place", text(&world.path("usb")))]);
    browser.click("Add the disk");
    browser.sees("#copies", "You may unplug it");
    browser.review("copies");
    assert!(
        !browser.eval("document.documentElement.outerHTML").to_string().contains(minio::SECRET)
    );
    browser.click("Overview");
    browser.sees("main", "Your backups are safe");
    browser.click("Copies");
    browser.toggle("Stop updating it");
    browser.click("Stop updating <i>cloud");
    browser.sees("#notice", "no longer counts");
    oak.destroy();

    let keys = [("key_id", minio::ID), ("key_secret", minio::SECRET)];
    let page = Page::open(&Device::new(world.path("borrowed"), "borrowed"));
    let fields = [&keys[..], &[("phrase", &oak.phrase), ("address", &place)]].concat();
    let escaped = |text: &str| text.bytes().map(|byte| format!("%{byte:02x}")).collect::<String>();
    let body = fields
        .iter()
        .map(|(name, value)| format!("{name}={}", escaped(value)))
        .collect::<Vec<_>>()
        .join("&");
    let headers =
        [("cookie", &*page.cookie), ("content-type", "application/x-www-form-urlencoded")];
    let answer = crate::support::http::request(
        "POST",
        &format!("{}lost", page.url),
        &headers,
        body.as_bytes(),
    );
    assert!(answer.headers.contains_key("set-cookie"), "{}", answer.text());

    let mut new = world.vacant("new");
    follow_link(&browser, &mut new);
    browser.sees("main", "Space to give friends");
    browser.click("Recover a lost home");
    browser.toggle("For a bucket");
    fields.iter().for_each(|(name, value)| browser.fill(name, value));
    choose_password(&browser);
    browser.click("Recover");
    new.wait("the recovery", |status| status["stored"] == "safe");
}

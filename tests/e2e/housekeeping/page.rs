//! The same on the device's page, in Chromium.

use serde_json::json;

use super::word;
use crate::support::{
    World,
    browser::Browser,
    files::{self, MIB},
    wait_until,
};

#[test]
fn the_page_draws_the_space_and_gives_some_of_it_up() {
    let world = World::new();
    let Some(browser) = Browser::start(&world) else { return };
    let (oak, _friends) = world.circle(1);
    let (laptop, desk) = (world.device(&oak, "laptop"), world.device(&oak, "desk"));
    let [photos, work] = ["photos", "work"].map(|it| files::photos(world.path(it), MIB));
    files::noise(&photos.join("<i>films [1]/mistake.mov"), 3 * MIB);
    laptop.json(&["backup", "--save", "--wait", word(&photos)]);
    desk.backup_safely(&work);
    let mut page = laptop.spawn(&["open", "--no-browser", "--json"]);
    browser.open(page.first_value()["url"].as_str().unwrap());
    let unfold = |list: &str, words: &str| {
        browser.sees(list, words);
        let rows = format!("[...document.querySelectorAll('{list} li')]");
        // Only the form that is meant is left, so its buttons are the ones that are found.
        browser.eval(&format!("{rows}.forEach(it => it.innerText.includes('{words}') && it.querySelector('details') ? it.querySelector('details').open = true : it.remove())"));
    };

    browser.click("Space");
    browser.sees("#total", "5.0 MiB over all history");
    let bars = browser.eval("[...document.querySelectorAll('#parts rect.busy')].map(it => Math.round(it.width.baseVal.value / 250))");
    assert_eq!(bars, json!([4, 1]));
    browser.review("device-space");
    browser.click(word(&photos));
    browser.sees("#parts", "<i>films [1]");
    browser.navigating(|| {
        drop(browser.eval("document.querySelector('#parts a[href^=remove]').click()"))
    });
    browser.sees("#foreseen", "would free 3.0 MiB");
    browser.review("device-remove");
    browser.click("Take it out");
    wait_until("the rewrite", || laptop.json(&["du"])["erased_by"].is_string());
    laptop.json(&["backup", "--wait"]);
    assert_eq!(laptop.json(&["find", "mistake.mov"]), json!([]));

    browser.click("Space");
    unfold("#snapshots", "desk");
    browser.fill("tags", "<b>old, work");
    browser.toggle("Pinned");
    browser.click("Save");
    browser.sees("#snapshots", "pinned <b>old work");
    unfold("#sources", "desk");
    browser.click("Retire desk");
    browser.sees("#notice", "desk is retired");
    browser.sees("#sources", "Retire");
    browser.click("Retire");
    browser.sees("#notice", "The last state is pinned");

    desk.json(&["unpin", "latest"]);
    browser.click("Space");
    browser.sees("#space", "over all history");
    wait_until("the page to be free", || {
        browser.eval("!document.getElementById('working')") == true
    });
    unfold("#sources", "desk");
    browser.click("Forget its snapshots");
    wait_until("the prune", || laptop.json(&["du"])["unused"]["bytes"] == 0);
    assert_eq!(laptop.json(&["snapshots", "--host", "desk"]), json!([]));
    assert_eq!(browser.errors(), Vec::<serde_json::Value>::new());
}

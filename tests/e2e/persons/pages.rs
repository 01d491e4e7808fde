//! Persons on both pages.

use crate::{
    support::{
        Device, World,
        browser::Browser,
        files::{self, MIB},
        page::Page,
    },
    web::{choose_password, follow_link},
};

#[test]
fn somebody_elses_laptop_gets_a_private_vault_and_a_rescue_offers_each() {
    let world = World::new();
    let Some(browser) = Browser::start(&world) else { return };
    let (mut oak, friends) = world.circle(1);
    let (desk, laptop) = (world.device(&oak, "desk"), Device::new(world.path("laptop"), "laptop"));
    desk.backup(&files::photos(world.path("accounts"), MIB));
    follow_link(&browser, &mut oak);
    choose_password(&browser);
    browser.click("Set the password");
    browser.click("Devices");
    browser.fill("person", "Anna");
    browser.click("Pair it for this person");
    browser.sees("#notice", "opens every vault");

    let (letters, asking) = laptop.ask(&["pair", &browser.text("#code")]);
    let page = Page::open(&desk);
    assert!(page.post("approve", &[("letters", &letters)]).contains("It is somebody else"));
    let fields = [("letters", &*letters), ("person", "anna"), ("phrase", &oak.phrase)];
    assert!(page.post("approve", &fields).contains("approved for the vault of anna"));
    asking.finish().ok();
    laptop.backup_safely(&files::photos(world.path("diary"), MIB));
    browser.sees(".person", "safe");
    browser.review("persons");
    browser.click("Overview");
    assert!(!browser.sees("main", "Persons").contains("diary"));

    oak.wait_whole();
    oak.destroy();
    let mut borrowed =
        Device::new(world.path("borrowed"), "borrowed").spawn(&["open", "--no-browser", "--json"]);
    browser.open(borrowed.first_value()["url"].as_str().unwrap());
    browser.click("I have lost everything");
    browser.fill("phrase", &oak.phrase);
    browser.fill("address", &friends[0].address());
    browser.click("Find my files");
    browser.sees("#vaults", "only the shared vault");
    browser.review("vaults");
    browser.click("Open the vault of anna");
    browser.click("Restore everything");
    assert!(!browser.sees("main", "diary").contains("accounts"));
}

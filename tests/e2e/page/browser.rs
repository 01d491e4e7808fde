//! The device's page in Chromium, with no command typed on the device.

use std::{fs, path::Path};

use super::account::Account;
use crate::support::{World, browser::Browser, files, wait_until};

/// A sun over the sea, 480 pixels wide.
fn paint(path: &Path) {
    let (width, height) = (480, 270);
    let mut bytes = b"BM".to_vec();
    let header =
        [54 + width * height * 3, 0, 54, 40, width, height, 1 | 24 << 16, 0, 0, 0, 0, 0, 0];
    bytes.extend(header.iter().flat_map(|field: &i32| field.to_le_bytes()));
    for (y, x) in (0..height).flat_map(|y| (0..width).map(move |x| (y, x))) {
        let pixel = match (y - 90, (x - 300).pow(2) + (y - 115).pow(2)) {
            (..0, _) => [90 + y / 2, 50 + y / 2, 20 + y],
            (_, ..1800) => [170, 235, 255],
            (up, _) => [90 + up / 4, 170 - up / 2, 250 - up * 2 / 3],
        };
        bytes.extend(pixel.map(|it| it as u8));
    }
    fs::write(path, bytes).unwrap();
}

#[test]
fn from_a_pairing_code_to_a_safe_backup_and_a_deleted_photo_back() {
    let world = World::new();
    let Some(browser) = Browser::start(&world) else { return };
    let ((oak, _friends), ann) = (world.circle(2), Account::new(&world, "ann"));
    let (pictures, notes) = (
        files::photos(ann.home.join("Pictures"), files::MIB),
        ann.home.join("Documents/notes.txt"),
    );
    let photo = pictures.join("summer/sunset.bmp");
    paint(&photo);
    let original = files::hashes(&pictures);
    files::noise(&ann.home.join("Music/song.ogg"), 1000);
    fs::create_dir(notes.parent().unwrap()).unwrap();
    fs::write(&notes, "first draft").unwrap();
    let svg = r#"<svg xmlns="http://www.w3.org/2000/svg" onload="top.document.title='ran'"/>"#;
    fs::write(notes.with_file_name("logo.svg"), svg).unwrap();

    let _page = ann.open(&browser);
    browser.review("device-welcome");
    browser.fill("code", &format!("porch pair {}", oak.code("pair")));
    browser.fill("phrase", &format!("{} zoo", oak.phrase));
    browser.fill("name", "Ann’s laptop");
    browser.click("Pair");
    browser.sees("#notice", "has 12 words, but this has 13");
    browser.fill("phrase", &oak.phrase);
    browser.click("Pair");

    browser.sees("#folders", "1.4 MiB");
    browser.toggle("Music");
    browser.review("device-folders");
    browser.click("See the cost");
    let cost = browser.sees("#cost", "in all");
    assert!(cost.contains("elm1") && !cost.contains("Music"), "{cost}");
    browser.review("device-cost");
    browser.click("Start backing up");
    assert!(browser.text("#notice").contains("The backup has begun"));
    let _agent = ann.run_service();
    browser.sees("#verdict", "This computer is safe");
    browser.review("device-overview");

    fs::remove_file(&photo).unwrap();
    fs::write(&notes, "second draft").unwrap();
    browser.click("Back up now");
    oak.wait("a second backup", |status| status["backups"][0]["snapshots"] == 2);
    browser.click("Get a file back");
    assert_eq!(browser.text("#entries a"), "Documents Pictures");
    browser.click("Pictures");
    browser.click("summer");
    assert!(!browser.text("#entries").contains("sunset"));
    browser.click("Show deleted files");
    browser.sees("#entries", "sunset.bmp deleted");
    browser.review("device-files");
    browser.click("sunset.bmp");
    wait_until("the picture", || {
        browser.eval("document.getElementById('preview').naturalWidth") == 480
    });
    browser.sees("#versions", "Deleted, or left out");
    browser.review("device-file");
    browser.picture("device");
    browser.click("Put it back");
    browser.sees("#restores", "Restored 1 file");
    assert_eq!(files::hashes(&pictures), original);

    // An older version of a file that is still there comes back beside it.
    let search = |words: &str, name: &str| {
        browser.click("Files");
        browser.fill("q", words);
        browser.click("Search");
        browser.click(name);
    };
    search("NOTES", "notes.txt");
    browser.sees("#preview", "second draft");
    browser
        .navigating(|| drop(browser.eval("document.querySelectorAll('#versions a')[1].click()")));
    browser.sees("#preview", "first draft");
    browser.click("Put it back");
    browser.sees("#restores", "Kept both");
    browser.review("device-restored");
    let both = files::longest_first(notes.parent().unwrap());
    assert_eq!(
        both[1..].iter().map(|it| fs::read_to_string(it).unwrap()).collect::<Vec<_>>(),
        ["second draft", "first draft"]
    );
    assert_eq!(both[1], notes);

    search("*.svg", "logo.svg");
    assert_eq!(browser.text("#preview"), svg);
    assert_eq!(browser.eval("document.title"), "logo.svg · Porch");
    browser.click("Settings");
    browser.review("device-settings");
    assert_eq!(browser.errors(), Vec::<serde_json::Value>::new());

    // A second computer needs no phrase, and sees the first one's files.
    let (anns_settings, bo) = (browser.eval("location.href"), Account::new(&world, "bo"));
    let _page = bo.open(&browser);
    browser.fill("code", &oak.code("pair"));
    browser.click("No phrase at hand");
    browser.review("device-approval");
    let (letters, bos_page) = (browser.text("#letters"), browser.eval("location.href"));
    browser.open(anns_settings.as_str().unwrap());
    browser.fill("letters", &letters.to_lowercase());
    browser.click("Approve");
    wait_until("the pairing", || bo.device.state.join("device.json").exists());
    browser.open(bos_page.as_str().unwrap());
    browser.sees("h1", "What to back up");
    browser.click("Only get files back");
    browser.sees("#entries", "Pictures");
}

//! Finding a file on the device's page: pictures, what was deleted, dates and the picker.

use std::fs;

use serde_json::json;

use super::account::Account;
use crate::support::{
    World,
    browser::{Browser, LEFT, RIGHT},
    files,
    photos::{UPRIGHT, jpeg},
    wait_for,
};

#[test]
fn pictures_have_thumbnails_that_are_turned_and_the_arrow_keys_go_through_them() {
    let world = World::new();
    let Some(browser) = Browser::start(&world) else { return };
    let (oak, ann) = (world.home("oak"), Account::new(&world, "ann"));
    ann.device.pair(&oak);
    let mut huge = jpeg((64, 48), 5, 1, None);
    let frame = huge.windows(2).position(|it| it == [0xff, 0xc0]).unwrap();
    huge[frame + 5..frame + 9].fill(0x7f);
    ann.write("Pictures/a.jpg", jpeg((800, 600), 1, 1, None));
    ann.write("Pictures/b upright.jpg", jpeg((800, 600), 2, UPRIGHT, None));
    ann.write("Pictures/c camera.JPG", jpeg((800, 600), 3, UPRIGHT, Some((160, 120))));
    ann.write("Pictures/d cropped.jpg", jpeg((800, 400), 4, 1, Some((160, 120))));
    ann.write("Pictures/e huge.jpg", huge);
    ann.write("Pictures/f broken.png", "no picture");
    ann.write("Pictures/g.heic", "has none");
    ann.device.backup(&ann.home.join("Pictures"));
    let _page = ann.open(&browser);
    browser.click("Get a file back");
    let sizes = wait_for("the thumbnails", || {
        let all = "[...document.querySelectorAll('.picture img')]";
        let sizes = format!("{all}.map(it => [it.naturalWidth, it.naturalHeight])");
        Some(browser.eval(&format!("{all}.every(it => it.naturalWidth) && {sizes}")))
            .filter(|it| it.is_array())
    });
    let blank = [150, 150];
    assert_eq!(sizes, json!([[320, 240], [240, 320], [120, 160], [320, 160], blank, blank]));
    browser.review("pictures");
    browser.click("a.jpg");
    for (key, name) in [(RIGHT, "b upright.jpg"), (RIGHT, "c camera.JPG"), (LEFT, "b upright.jpg")]
    {
        browser.navigating(|| browser.press(key));
        assert_eq!(browser.text("h1"), name);
    }
    browser.review("picture");
    assert_eq!(browser.errors(), [""; 0]);
}

#[test]
fn what_was_deleted_is_listed_with_its_date_and_restored_with_its_folder_to_a_picked_place() {
    let world = World::new();
    let Some(browser) = Browser::start(&world) else { return };
    let (oak, ann) = (world.home("oak"), Account::new(&world, "ann"));
    ann.device.pair(&oak);
    for name in ["stays", "first", "moves", "deep/stays", "deep/second", "album/third"] {
        ann.write(&format!("Work/{name}"), name);
    }
    ann.write("Disk/Empty/.keep", "");
    let work = ann.home.join("Work");
    let mut whole = files::hashes(&work);
    ann.device.backup(&work);
    fs::remove_file(work.join("first")).unwrap();
    fs::remove_dir_all(work.join("album")).unwrap();
    let middle = ann.device.backup(&work);
    fs::remove_file(work.join("deep/second")).unwrap();
    fs::rename(work.join("moves"), work.join("deep/moved")).unwrap();
    whole.extend(files::hashes(&work));
    let newest = ann.device.backup(&work);

    let _page = ann.open(&browser);
    browser.click("Get a file back");
    browser.click("Recently deleted");
    assert_eq!(browser.text("#entries a"), "second third first");
    browser.sees("#entries", &format!("{}/deep gone by 20", work.display()));
    browser.review("deleted");
    browser.click("third");
    browser.sees("#preview", "album/third");
    browser.click("album");
    browser.sees("#entries", "third");
    assert_eq!(browser.value("at"), *newest);
    browser.click("Work");
    assert_eq!(
        (browser.value("at"), browser.text("#entries a")),
        (json!(newest), "deep stays".into())
    );

    browser.click("Show deleted files");
    browser.click("Restore this folder");
    browser.push("Choose…");
    for (button, folder) in [("Your home folder", "ann"), ("Disk", "Disk")] {
        browser.push(button);
        wait_for(folder, || browser.text("#picked").ends_with(folder).then_some(()));
    }
    browser.review("picker");
    browser.eval("document.querySelector('dialog input').value = 'Back'");
    browser.push("Choose this folder");
    browser.click("Restore there");
    browser.sees("#restores", "Restored 7 files");
    assert_eq!(files::hashes(&ann.home.join("Disk/Back/Work")), whole);

    let page = browser.eval("location.href");
    browser.open(&format!("{}files?at={middle}&deleted=1", page.as_str().unwrap()));
    browser.click("first");
    browser.click("Work");
    assert_eq!(browser.value("at"), *middle);
    assert_eq!(browser.errors(), [""; 0]);
}

//! The gateway on Windows.

use std::os::unix::fs::PermissionsExt;

use super::Wine;
use crate::support::{Home, World, files, wait_until};

#[test]
fn the_demo_runs() {
    let Some(wine) = Wine::new() else { return };
    files::photos(wine.real("Photos"), files::MIB / 4);
    let demo = wine.program("Porch/porch.exe", "unused").json(&["demo", &wine.path("Photos")]);
    assert!(demo["identical"] == true && demo["files"] == 6, "{demo}");
    assert_eq!(demo["folder"], wine.path("Photos"));
}

#[test]
fn a_borrowed_laptop_recovers_a_home_exports_it_and_outlives_a_damaged_catalogue() {
    let (Some(wine), world) = (Wine::new(), World::new()) else { return };
    let (mut oak, friends) = world.circle(2);
    let photos = files::photos(world.path("photos"), files::MIB / 4);
    world.device(&oak, "laptop").backup_safely(&photos);
    oak.destroy();

    let mut borrowed = Home::vacant(wine.real("gateway"), "oak", &world.settings);
    borrowed.program = wine.program("Porch/porch-gateway.exe", "gateway");
    borrowed.recover(&oak.phrase, &friends[0]).ok();
    borrowed.start();
    borrowed.wait_whole();
    borrowed.run(&["run"]).fails_with("already running");
    let pc = wine.device(&borrowed);
    wine.restore(&pc, &["latest", photos.to_str().unwrap()], "back", 0);
    files::assert_same(&photos, &wine.real("back").join(photos.file_name().unwrap()));
    assert_eq!(borrowed.json(&["export", &wine.path("export")])["snapshots"], 1);
    borrowed.run(&["sheet", &wine.path("sheet.html")]).ok();
    let mode = wine.real("sheet.html").metadata().unwrap().permissions().mode();
    assert_eq!(mode & 0o007, 0, "Wine shows here what the ACL gives other users");
    // It holds its friends' blocks too.
    world.device(&friends[0], "other").backup_safely(&photos);
    assert!(!borrowed.block_files().is_empty());

    borrowed.kill();
    wait_until("the end", || borrowed.run(&["status"]).stderr.contains("is not running"));
    let catalogue = rusqlite::Connection::open(borrowed.state.join("catalogue.sqlite")).unwrap();
    catalogue.execute_batch("UPDATE watches SET watch = x'ff'").unwrap();
    drop(catalogue);
    borrowed.run(&["run"]).fails_with("start the gateway again");
    borrowed.start();
    borrowed.wait_whole();
    assert_eq!(pc.snapshots().len(), 1);
}

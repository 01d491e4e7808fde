//! Real restic reads what Porch wrote, with nothing but the phrase.

use std::{ffi::OsStr, fs, os::unix::ffi::OsStrExt};

use super::{
    exact::make_odd_files,
    laptop::{Laptop, MIB, noise},
    listing::assert_same,
};
use crate::support::restic::{NEWEST, Restic, installed};

#[test]
fn restic_checks_and_restores_a_pruned_vault() {
    if !installed("restic") || !installed(NEWEST) {
        return;
    }
    let (laptop, gateway) = Laptop::with_gateway();
    make_odd_files(&laptop);
    laptop.write("odd/dropped", noise(9, 20 * MIB));
    laptop.back_up("odd");
    fs::remove_file(laptop.path("odd/dropped")).unwrap();
    laptop.back_up("odd");
    assert!(
        laptop.json(&["forget", "--keep-last", "1", "--prune"])["pruned"]["packs_rewritten"]
            .as_u64()
            > Some(0)
    );
    laptop.write("odd/later", "a second index, and a snapshot with a parent");
    let snapshot = laptop.back_up("odd");
    laptop.sh("mkdir -p gap/inner; touch gap/inner/{open,secret}; chmod 0 gap/inner/secret");
    assert_eq!(laptop.run_unprivileged(&["backup", "gap"]).code, Some(3));

    let vault = laptop.path("vault");
    gateway.home.run(&["export", vault.to_str().unwrap()]).ok();
    let restic = Restic::in_folder(&vault, &gateway.home.phrase);
    for restic in [restic.newest(), restic] {
        let (original, out) = (laptop.path("odd"), laptop.path(restic.program));
        assert!(restic.run(&["check", "--read-data"]).stdout.contains("no errors were found"));
        restic.run(&["restore", &snapshot, "--target", out.to_str().unwrap()]);
        assert_same(&original, &out.join(original.strip_prefix("/").unwrap()));
    }
}

#[test]
fn restic_rewrites_every_tree_that_porch_writes() {
    if !installed(NEWEST) {
        return;
    }
    let (laptop, gateway) = Laptop::with_gateway();
    make_odd_files(&laptop);
    for name in
        ["Tom & Jerry.txt", "at 9\u{202f}AM", "<\u{2028}\u{ad}\u{fffd}\u{e0001}猫>", "unwanted"]
    {
        laptop.write(format!("odd/{name}"), name);
    }
    laptop.sh(r"cd odd; truncate -s 64M holes; ln -s $'a&\b\xe2\x82\xef\xbf\xbd' bytes; touch secret; chmod 0 secret");
    xattr::set(laptop.path("odd/holes"), OsStr::from_bytes(b"user.<\xfe"), b"odd name").unwrap();
    assert_eq!(laptop.run_unprivileged(&["backup", "odd"]).code, Some(3));
    laptop.sh("chmod 600 odd/secret");
    laptop.back_up("odd");

    let vault = laptop.path("vault");
    gateway.home.run(&["export", vault.to_str().unwrap()]).ok();
    let restic = Restic::in_folder(&vault, &gateway.home.phrase).newest();
    let said = restic.run(&["rewrite", "--forget", "--exclude", "unwanted"]).stdout;
    assert!(said.contains("modified 2 snapshots"), "{said}");
    let listed = restic.run(&["ls", "latest"]).stdout;
    assert!(listed.contains("Tom & Jerry.txt") && !listed.contains("unwanted"), "{listed}");
    restic.run(&["check"]);
}

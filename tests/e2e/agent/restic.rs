//! Real restic reads what Porch wrote, with nothing but the phrase.

use std::fs;

use super::{
    exact::make_odd_files,
    laptop::{Laptop, MIB, noise},
    listing::assert_same,
};
use crate::support::restic::{Restic, installed};

#[test]
fn restic_checks_and_restores_a_pruned_vault() {
    if !installed("restic") {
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

    let (vault, out) = (laptop.path("vault"), laptop.path("out"));
    gateway.home.run(&["export", vault.to_str().unwrap()]).ok();
    let restic = Restic::in_folder(&vault, &gateway.home.phrase);
    assert!(restic.run(&["check", "--read-data"]).stdout.contains("no errors were found"));
    restic.run(&["restore", &snapshot, "--target", out.to_str().unwrap()]);
    let original = laptop.path("odd");
    assert_same(&original, &out.join(original.strip_prefix("/").unwrap()));
}

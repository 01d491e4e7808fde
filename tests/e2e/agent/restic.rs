//! Real restic reads what Porch wrote, with nothing but the phrase.

use std::fs;

use porch_core::ids::{Kind, ObjectId};

use super::{
    exact::make_odd_files,
    laptop::{Laptop, MIB, has, noise},
    listing::assert_same,
};

#[test]
fn restic_checks_and_restores_a_pruned_vault() {
    if !has("restic") {
        return;
    }
    let (laptop, gateway) = Laptop::with_stand_in();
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

    for (ObjectId { kind, name }, bytes) in &gateway.contents().objects {
        let path = match kind {
            Kind::Config => "config".into(),
            Kind::Pack => format!("data/{name:.2}/{name}"),
            _ => format!("{}/{name}", kind.folder()),
        };
        laptop.write(format!("vault/{path}"), bytes);
    }
    laptop.write("phrase", &gateway.phrase);
    let restic = |arguments: &str| {
        laptop.sh(&format!("restic --no-cache --no-lock -r vault -p phrase {arguments}"))
    };
    assert!(restic("check --read-data").contains("no errors were found"));
    restic(&format!("restore {snapshot} --target out"));
    let original = laptop.path("odd");
    assert_same(&original, &laptop.path("out").join(original.strip_prefix("/").unwrap()));
}

//! What is left out on purpose, and only that.

use std::{fs::File, process::Stdio};

use serde_json::json;

use super::laptop::{Expect, Laptop, skip};
use crate::support::{World, wait_until};

#[test]
fn patterns_match_as_they_are_typed_and_an_idle_one_is_named() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.sh("mkdir -p homes/user/{big,sub/big}; ln -s homes alias; cd homes/user; touch note big/a sub/big/a");
    let porch = laptop.program.with_env("HOME", laptop.path("alias/user").to_str().unwrap());
    let absolute =
        ["homes/*/big", "alias/user/big"].map(|it| laptop.path(it).display().to_string());
    for source in ["homes/user", "alias/user"] {
        for pattern in
            ["./big", "user/big", "~/big", &format!("./{source}/big"), &absolute[0], &absolute[1]]
        {
            let listed =
                porch.run(&["backup", "--dry-run", source, "--exclude", pattern]).quietly().stdout;
            assert!(
                listed.contains("sub/big/a") && !listed.contains("user/big/a"),
                "{pattern}: {listed}"
            );
        }
    }
    let backup = laptop.run(&["backup", "homes", "--exclude", "note", "--exclude", "bigg"]).ok();
    assert_eq!(
        backup.says("nothing matches the exclude pattern \"bigg\"").json()["idle_patterns"],
        json!(["bigg"])
    );
}

#[test]
fn nested_sources_and_excludes_compose() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.sh("mkdir -p in/{out/wanted,sub/big}; cd in; touch note out/{other,wanted/{a,a.tmp}} sub/{b,big/c}");
    let sources = ["backup", "in", "in/out/wanted", "in/sub"];
    laptop
        .run(&[&sources[..], &["--exclude=out", "--exclude=/sub/big", "--exclude=*.tmp"]].concat())
        .quietly();
    assert_eq!(laptop.saved("in"), ["in/note", "in/out/wanted/a", "in/sub/b"]);
    laptop.json(&[&sources[..], &["--exclude=out/**"]].concat());
    assert!(laptop.saved("in/out").iter().eq(["in/out/wanted/a", "in/out/wanted/a.tmp"]));
}

#[test]
fn saved_options_hold_on_schedule_for_their_folder_alone() {
    let (laptop, _gateway) = Laptop::with_gateway();
    let Some(_nas) = laptop.mount("in/nas", "tmpfs", "size=1m") else { return };
    laptop.sh(
        "mkdir other empty; touch in/{note,a.iso,a.log,nas/film} other/b.iso; echo '*.log' > list",
    );
    laptop.json(&[
        "backup",
        "--save",
        "in",
        "--one-file-system",
        "--exclude",
        "*.iso",
        "--exclude-file",
        "list",
    ]);
    laptop.json(&["backup", "--save", "other"]);
    laptop.json(&["backup", "--save", "empty", "--allow-empty"]);
    let agent = laptop.start(&["run"]);
    wait_until("a backup", || agent.log().contains("is on the gateway"));
    assert!(!agent.log().contains("warning"), "{}", agent.log());
    assert_eq!(laptop.saved("."), ["in/note", "other/b.iso"]);
    assert_eq!(laptop.run(&["backup", "--save", "in"]).ok().says("replace").json()["files"], 4);
    let options = json!({ laptop.path("empty").to_str().unwrap(): {"allow_empty": true} });
    assert_eq!(laptop.json(&["config", "get", "backup.options"])["backup.options"], options);
}

#[test]
fn a_mount_that_hangs_is_not_touched_if_left_out_and_else_meets_the_timeout() {
    let (laptop, _gateway) = Laptop::with_gateway();
    let Ok(server) = File::options().read(true).write(true).open("/dev/fuse") else {
        return skip("a test of a mount that hangs", "there is no /dev/fuse");
    };
    let mount = "mount -i -t fuse -o fd=0,rootmode=40000,user_id=0,group_id=0 remote in/remote";
    let Some(_remote) =
        laptop.mount_by("in/remote", mount, Stdio::from(server.try_clone().unwrap()))
    else {
        return;
    };
    laptop.write("in/note", "1");
    let inside = format!("--exclude={}", laptop.path("in/remote/a/b").display());
    for options in
        [&["--exclude=remote", &inside][..], &["--exclude=remote/"], &["--one-file-system"]]
    {
        assert_eq!(laptop.json(&[&["backup", "in"], options].concat())["files"], 1);
    }
    laptop.run(&["backup", "in", "--timeout", "2s"]).fails_with("gave up after").says("in/remote");
    drop(server);
    laptop.run(&["backup", "in", "--one-file-system"]).quietly();
}

#[test]
fn made_up_file_systems_and_a_gateways_files_are_passed_over() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.write("in/disk/photo", "1");
    let world = World::new().with(&[("storage.path", laptop.path("in/disk").to_str().unwrap())]);
    let mut other = world.home("elm");
    other.stop();
    laptop.sh(&format!("cp -a {} in/gateway", other.state.display()));
    laptop.run(&["backup", "in"]).ok().says("gateway's own files");
    assert_eq!(laptop.saved("in"), ["in/disk/photo"]);
    laptop.run(&["backup", "in/gateway"]).fails_with("gateway's own folder");

    let Some(_proc) = laptop.mount("in/proc", "proc", "ro") else { return };
    assert_eq!(laptop.json(&["backup", "in"])["files"], 1);
}

#[test]
#[cfg(target_os = "linux")]
fn the_usual_folders_are_saved_without_caches_and_trash() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.sh("mkdir -p me/{Documents/.Trash-7,Bilder,Music,Desktop,.cache,.config}; cd me; touch Documents/{letter,.Trash-7/old} Bilder/photo Desktop/note .cache/junk; \
        printf 'XDG_PICTURES_DIR=\"$HOME/Bilder\"\\n' > .config/user-dirs.dirs");
    let home = laptop.path("me").display().to_string();
    let porch = laptop.program.with_env("HOME", &home).with_env("XDG_CONFIG_HOME", "");
    assert_eq!(porch.json(&["backup", "--usual", "--save"])["files"], 3);
    let folders = ["Bilder", "Desktop", "Documents"].map(|name| format!("{home}/{name}"));
    assert_eq!(porch.json(&["status"])["folders"], json!(folders));
    let again = porch.json(&["backup"]);
    assert_eq!([&again["files"], &again["idle_patterns"]], [&json!(3), &json!([])]);
    let all = porch.run(&["backup", "--dry-run", "--reread", &home, "--exclude", ":usual"]).ok();
    assert!(all.stdout.contains("user-dirs") && !all.stdout.contains("junk"), "{all:?}");
    assert_eq!(porch.run(&["backup", "--save"]).code, Some(2));
}

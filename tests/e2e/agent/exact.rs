//! What was there comes back, and nothing else is touched.

use std::{
    ffi::OsStr,
    fs::{self, File},
    io::Write,
    os::unix::{ffi::OsStrExt, fs::MetadataExt},
    path::Path,
    sync::atomic::{AtomicBool, Ordering},
};

use super::{
    laptop::{Expect, Laptop, MIB, column, is_root, noise},
    listing::{assert_same, listing, names},
};

/// An ACL as Linux stores it, which lets user 1234 read and write.
fn acl() -> Vec<u8> {
    let entries: [(u16, u16, u32); 5] =
        [(1, 6, !0), (2, 6, 1234), (4, 4, !0), (16, 6, !0), (32, 0, !0)];
    let entry = |(tag, rights, id): (u16, u16, u32)| {
        [&tag.to_le_bytes()[..], &rights.to_le_bytes(), &id.to_le_bytes()].concat()
    };
    [2u32.to_le_bytes().to_vec(), entries.map(entry).concat()].concat()
}

/// Fills `odd` with one of each thing that restic 0.14 can restore too.
pub fn make_odd_files(laptop: &Laptop) {
    let every_byte: Vec<u8> = (1..=255).filter(|byte| *byte != b'/').collect();
    for name in [
        &every_byte[..],
        b"back\\slash\\x41",
        b"new\nline",
        b"\"quoted\"",
        b"-rf",
        "Grüße 💯".as_bytes(),
        b"cut\xe2\x82",
    ] {
        laptop.write(Path::new("odd").join(OsStr::from_bytes(name)), name);
    }
    laptop.write("odd/photo", noise(1, 5 * MIB + 1));
    laptop.write("odd/locked/letter", "Dear friend. ".repeat(200_000));
    laptop.sh("cd odd; mkdir empty sticky; touch nothing; mkfifo pipe; cp photo copy
        ln photo locked/same; ln nothing nothing-too; ln -s /no/where dangling; ln -s locked way
        echo run > program; chmod 6755 program; chmod 1777 sticky; chmod 400 locked/letter
        touch -d '2001-02-03 04:05:06.123456789' photo; touch -d '1969-07-20 20:17:40.5' copy
        touch -d '2200-01-01' empty; chmod 500 locked");
    xattr::set(laptop.path("odd/copy"), "user.rating", b"\0five\xff").unwrap();
    xattr::set(laptop.path("odd/empty"), "user.blank", b"").unwrap();
}

#[test]
fn every_kind_of_file_comes_back_exactly_twice() {
    let (laptop, _gateway) = Laptop::with_gateway();
    make_odd_files(&laptop);
    laptop.sh(
        r"cd odd; ln -s $'bad\xff\\target' bytes; touch -h -d '1999-12-31 23:59:59.999999999' bytes
        mkdir shared; echo plain > shared/older-than-the-acl
        truncate -s 128M holes; echo middle | dd of=holes bs=1 seek=70000001 conv=notrunc
        head -c 4M /dev/zero > zeros
        long=$(printf 'folder%.0s' {1..20}); for _ in {1..60}; do mkdir $long; cd $long; done
        echo deep > file; ln file again; ln -s file link; mkfifo pipe",
    );
    xattr::set(laptop.path("odd/shared"), "system.posix_acl_default", &acl()).unwrap();
    xattr::set(laptop.path("odd/zeros"), "system.posix_acl_access", &acl()).unwrap();
    xattr::set(laptop.path("odd/zeros"), OsStr::from_bytes(b"user.\xfe"), b"odd name").unwrap();
    if is_root() {
        laptop.sh("cd odd; chown -h 1234:5678 program dangling pipe empty; chmod 6755 program; mknod null c 1 3");
        xattr::set(laptop.path("odd/dangling"), "trusted.note", b"on a link").unwrap();
    }
    laptop.back_up("odd");
    // New files must not keep what they inherit from the target.
    fs::create_dir(laptop.path("out")).unwrap();
    xattr::set(laptop.path("out"), "system.posix_acl_default", &acl()).unwrap();
    laptop.assert_restores("odd", "out");
    let allocated =
        |name: &str| laptop.path("out/odd").join(name).metadata().unwrap().blocks() * 512;
    assert!(allocated("holes") < 64 << 10, "{}", allocated("holes"));
    assert!(allocated("zeros") >= 4 << 20);

    let again = laptop.json(&["restore", "latest", "odd", "--to", "out"]);
    assert_eq!(again["files"], 0);
    assert_same(&laptop.path("odd"), &laptop.path("out/odd"));
    laptop.json(&["restore", "latest", "odd", "--to", "out", "--overwrite"]);
    assert_same(&laptop.path("odd"), &laptop.path("out/odd"));
}

#[test]
fn times_without_a_date_come_back() {
    let (laptop, _gateway) = Laptop::with_gateway();
    // Disks keep a few centuries; tmpfs keeps any time.
    let Some(_memory) = laptop.mount("memory", "tmpfs", "size=1m") else { return };
    laptop.sh("mkdir memory/in; cd memory/in; touch -d @400000000000.5 late; touch -d @-90000000000 early");
    assert_eq!(laptop.path("memory/in/late").metadata().unwrap().mtime(), 400_000_000_000);
    laptop.back_up("memory/in");
    laptop.json(&["restore", "latest", "memory/in", "--to", "memory/out"]);
    assert_same(&laptop.path("memory/in"), &laptop.path("memory/out/in"));
}

#[test]
fn a_file_system_without_attributes_is_backed_up_and_its_bare_mount_point_is_not() {
    let (laptop, _gateway) = Laptop::with_gateway();
    let Some(card) = laptop.mount("card", "ramfs", "mode=755") else { return };
    laptop.write("card/photo", noise(1, 1000));
    assert!(xattr::set(laptop.path("card/photo"), "user.a", b"b").is_err());
    laptop.back_up("card");
    laptop.assert_restores("card", "out");
    drop(card);
    laptop.run(&["backup", "card"]).fails_with("not mounted");
    laptop.run(&["backup", "out", "crad"]).fails_with("crad: it does not exist");
    assert_eq!(column(&laptop.json(&["snapshots"]), "id").len(), 1);
    assert_eq!(laptop.json(&["backup", "card", "--allow-empty"])["files"], 0);
}

#[test]
fn unreadable_files_are_named_and_the_rest_is_saved() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.sh("mkdir -p in/closed in/read-only; echo a > in/read-only/open; echo b > in/secret
        echo c > in/closed/inner; chmod 0 in/secret in/closed; chmod 500 in/read-only");
    let backup =
        laptop.run_unprivileged(&["backup", "in"]).exits(3).says("in/secret: Permission denied");
    let expected = ["in/closed", "in/secret"].map(|name| laptop.path(name).display().to_string());
    assert_eq!(column(&backup.json()["left_out"]["files"], "path"), expected);
    assert_eq!(laptop.json(&["snapshots"])[0]["left_out"], 2);
    let restore = ["restore", "latest", "in", "--to", "out"];
    laptop.run_unprivileged(&restore).ok();
    assert_eq!(names(&laptop.path("out/in")), ["read-only"]);

    // The second restore has to write into a folder that the first left read-only.
    laptop.sh("cd out/in/read-only; chmod 700 .; rm open; chmod 500 .");
    assert_eq!(laptop.run_unprivileged(&restore).ok().json()["files"], 1);
    assert_same(&laptop.path("in/read-only"), &laptop.path("out/in/read-only"));
}

#[test]
fn a_file_that_changes_meanwhile_has_the_size_of_what_was_saved() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.write("in/growing", noise(1, 8 * MIB));
    let done = AtomicBool::new(false);
    let backup = std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut file = File::options().append(true).open(laptop.path("in/growing")).unwrap();
            while !done.load(Ordering::Relaxed) {
                file.write_all(b"another line\n").unwrap();
                laptop.write("in/passing", "here");
                fs::remove_file(laptop.path("in/passing")).unwrap();
                std::thread::yield_now();
            }
        });
        let backup = laptop.run(&["backup", "in"]);
        done.store(true, Ordering::Relaxed);
        backup
    });
    backup.ok();
    laptop.json(&["restore", "latest", "in/growing", "--to", "out"]);
    let restored = fs::read(laptop.path("out/growing")).unwrap();
    assert_eq!(laptop.json(&["ls", "latest", "in/growing"])[0]["size"], restored.len());
    assert!(
        restored.len() >= 8 * MIB
            && fs::read(laptop.path("in/growing")).unwrap().starts_with(&restored)
    );
}

#[test]
fn an_edit_that_keeps_size_and_time_is_noticed() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.sh("mkdir in; echo old > in/note; touch -d 2020-01-01 in/note");
    laptop.back_up("in");
    laptop.sh("echo new > in/note; touch -d 2020-01-01 in/note");
    assert_eq!(laptop.json(&["backup", "in"])["files_changed"], 1);
    laptop.assert_restores("in", "out");
}

#[test]
fn a_restore_replaces_only_when_told_and_never_writes_outside() {
    let (laptop, _gateway) = Laptop::with_gateway();
    laptop.sh("mkdir -p in/folder outside out/in/full; for name in folder/a edited link hard full fresh; do echo saved > in/$name; done
        echo mine > outside/a; echo saved > outside/b; touch -d 2000-01-01 outside/b
        cd out/in; chmod 710 .; echo mine > edited; echo mine > full/kept
        ln -s ../../outside folder; ln -s ../../outside/a link; ln ../../outside/b hard");
    laptop.back_up("in");
    let outside = listing(&laptop.path("outside"));
    let restore = laptop
        .run(&["restore", "latest", "in", "--to", "out"])
        .exits(3)
        .says("pass --overwrite")
        .json();
    assert_eq!((&restore["files"], &restore["left_out"]["count"]), (&1.into(), &4.into()));
    assert_eq!(fs::read(laptop.path("out/in/edited")).unwrap(), b"mine\n");
    assert_eq!(laptop.path("out/in").metadata().unwrap().mode() & 0o7777, 0o710);

    // Not even then does a folder with files in it make way for a file.
    laptop
        .run(&["restore", "latest", "in", "--to", "out", "--overwrite"])
        .exits(3)
        .says("out/in/full");
    assert_eq!(names(&laptop.path("out/in/full")), ["kept"]);
    fs::remove_file(laptop.path("out/in/full/kept")).unwrap();
    laptop.json(&["restore", "latest", "in", "--to", "out", "--overwrite"]);
    assert_same(&laptop.path("in"), &laptop.path("out/in"));
    assert_eq!(listing(&laptop.path("outside")), outside);
}

#[test]
fn a_full_disk_leaves_only_whole_files_and_the_restore_goes_on_later() {
    let (laptop, _gateway) = Laptop::with_gateway();
    let Some(_disk) = laptop.mount("disk", "tmpfs", "size=16m") else { return };
    for (seed, name, len) in [(1, "in/a", 1000), (2, "in/b", 5 * MIB), (3, "in/c", 5 * MIB)] {
        laptop.write(name, noise(seed, len));
    }
    laptop.back_up("in");
    laptop.write("disk/clutter", noise(4, 12 * MIB));
    laptop.run(&["restore", "latest", "in", "--to", "disk"]).fails_with("the disk is full");
    assert_eq!(names(&laptop.path("disk/in")), ["a"]);
    fs::remove_file(laptop.path("disk/clutter")).unwrap();
    assert_eq!(laptop.json(&["restore", "latest", "in", "--to", "disk"])["unchanged"], 1);
    assert_same(&laptop.path("in"), &laptop.path("disk/in"));
}

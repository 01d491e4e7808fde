//! Paths, names and kinds of file, in both directions between Windows and Linux.

use std::{
    collections::BTreeSet,
    ffi::OsStr,
    fs,
    os::unix::{
        ffi::OsStrExt,
        fs::{MetadataExt, PermissionsExt, symlink},
    },
    time::{Duration, UNIX_EPOCH},
};

use serde_json::json;

use super::{household, listed, write};
use crate::support::{files, wait_until};

#[test]
fn what_windows_backs_up_is_restored_there_and_on_linux_in_any_spelling() {
    let Some((wine, world, home, pc)) = household() else { return };
    let real = files::photos(wine.real("Me/Documents"), 4 * files::MIB);
    let deep = ["a folder with a long name"; 14].join("/");
    wine.write(&format!("Me/Documents/{deep}/Grüße.txt"), "deep");
    wine.write("Me/Documents/hidden", "hidden");
    fs::hard_link(real.join("hidden"), real.join("twin")).unwrap();
    let (old, time) = (real.join("old"), UNIX_EPOCH + Duration::new(1_000_000_000, 1200));
    fs::File::create(&old).unwrap().set_modified(time).unwrap();
    fs::set_permissions(&old, fs::Permissions::from_mode(0o444)).unwrap();
    let attrib = wine.program("windows/system32/attrib.exe", "");
    attrib.run(&["+H", &wine.path(r"Me\Documents\hidden")]).ok();

    let folder = wine.path(r"Me\Documents");
    assert_eq!(pc.json(&["backup", &folder])["files_new"], 10);
    let again = pc.json(&["backup", &folder.to_lowercase().replace(r"\me", r"\ME")]);
    assert_eq!([&again["files_new"], &again["files_unchanged"]], [0, 10]);
    assert!(pc.snapshots().iter().all(|it| it["paths"] == json!([folder])));
    assert!(listed(&pc, &[]).contains(&format!(r"{folder}\summer\beach 1.jpg")));

    let burnt = wine.real("burnt");
    fs::rename(&real, &burnt).unwrap();
    wine.restore(&pc, &["latest", &folder.to_uppercase()], "back", 0);
    let back = wine.real("back/Documents");
    files::assert_same(&burnt, &back);
    let old = back.join("old").metadata().unwrap();
    assert_eq!((old.modified().unwrap(), old.permissions().readonly()), (time, true));
    assert_eq!(back.join("twin").metadata().unwrap().nlink(), 2);
    let shown =
        |name: &str| attrib.run(&[wine.path(&format!(r"back\Documents\{name}"))]).ok().stdout;
    let is_hidden = |name| shown(name).split("C:").next().unwrap().contains('H');
    assert!(is_hidden("hidden") && !is_hidden("film.raw"), "{}", shown("hidden"));

    let linux = world.device(&home, "linux");
    let slashed = folder.replace(r"C:\", "/C/").replace('\\', "/");
    for typed in [&folder, &folder.to_lowercase(), &slashed, r"documents"] {
        let to = world.path("back");
        linux.run(&["restore", "latest", typed, "--to", to.to_str().unwrap()]).ok();
        files::assert_same(&burnt, &to.join("Documents"));
    }
    assert_eq!(listed(&linux, &["latest", r"Documents\summer"]).len(), 5);
}

#[test]
fn every_file_from_linux_arrives_on_windows_under_a_name_that_it_can_open() {
    let Some((wine, world, home, pc)) = household() else { return };
    let (linux, folder) = (world.device(&home, "linux"), world.path("odd"));
    let kept = ["README", "plain", "caf\u{e9}", "10.15\u{202f}AM.png"];
    let odd: [&[u8]; 12] = [
        b"readme",
        b"a:b",
        b"a?",
        b"CON",
        b"nul.txt",
        b"x.",
        b"x ",
        b"a\\b",
        b"\"q\"",
        b"\xfe",
        b"\xff",
        b"c:/inner",
    ];
    for (number, name) in kept.map(str::as_bytes).iter().chain(&odd).enumerate() {
        write(&folder.join(OsStr::from_bytes(name)), &number.to_string());
    }
    files::noise(&folder.join("film.raw"), 4 * files::MIB);
    symlink("plain", folder.join("link")).unwrap();
    linux.backup(&folder);

    let (typed, name) = (folder.to_str().unwrap(), folder.file_name().unwrap().to_str().unwrap());
    assert!(listed(&pc, &[]).contains(&format!("{typed}/c:/inner")));
    assert!(listed(&pc, &[]).contains(&format!("{typed}/plain")));
    wine.write(&format!("back/{name}/README"), "older");
    let back = wine.real("back").join(name);
    fs::set_permissions(back.join("README"), fs::Permissions::from_mode(0o444)).unwrap();
    let first = wine.restore(&pc, &["latest", typed, "--overwrite"], "back", 3);
    // The link is a file here, since Wine makes none.
    assert_eq!(first["renamed"]["count"], odd.len() + 1, "{first:#}");
    let second = wine.restore(&pc, &["latest", typed], "back", 3);
    assert_eq!(
        [&first["left_out"]["count"], &second["left_out"]["count"], &second["files"]],
        [0; 3]
    );
    assert!(first["renamed"].to_string().contains(&format!(r"{name}\\a:b")), "{first:#}");

    assert_eq!(fs::read(back.join("link")).unwrap(), b"plain");
    fs::remove_file(back.join("link")).unwrap();
    let contents = |folder| files::hashes(folder).into_values().map(|it| *it.as_bytes());
    assert_eq!(BTreeSet::from_iter(contents(&folder)), BTreeSet::from_iter(contents(&back)));
    for (number, name) in kept.iter().enumerate() {
        assert_eq!(fs::read_to_string(back.join(name)).unwrap(), number.to_string());
    }
    assert!(odd.iter().all(|name| !back.join(OsStr::from_bytes(name)).exists()));
}

#[test]
fn overwriting_spares_a_file_whose_short_name_is_that_of_the_restored_one() {
    let Some((wine, world, home, pc)) = household() else { return };
    let folder = world.path("old");
    let long = format!(r"back\{}\holidayphotograph.jpg", folder.file_name().unwrap().display());
    wine.write(&long, "the only copy");
    let question = ["/c", "dir", "/x", &wine.path(&long)];
    let answer = wine.program("windows/system32/cmd.exe", "unused").run(&question).ok().stdout;
    let short = answer.split_whitespace().find(|word| word.ends_with(".JPG")).expect(&answer);
    write(&folder.join(short), "another");
    world.device(&home, "linux").backup(&folder);

    let restored =
        wine.restore(&pc, &["latest", folder.to_str().unwrap(), "--overwrite"], "back", 3);
    assert!(restored["left_out"].to_string().contains("short name"), "{restored:#}");
    assert_eq!(wine.read(&long), "the only copy");
}

#[test]
fn excludes_are_read_as_on_windows_and_junctions_are_not_followed() {
    let Some((wine, _world, _home, pc)) = household() else { return };
    let out = [r"sub\a", r"deep\er\a", "A.txt", "Thumbs.db", r"$Recycle.Bin\a", r"to.junction\a"];
    for name in out.iter().chain(&[r"deep\kept", r"other\sub\kept"]) {
        wine.write(&format!(r"Docs\{name}"), name);
    }
    let (folder, sub) = (wine.path("Docs"), wine.path(r"docs\SUB"));
    let excludes = ["--exclude", &sub, "--exclude", r"deep\er", "--exclude", "*.TXT"];
    let backup = pc
        .with_env("STAND_IN", "junction")
        .json(&[&["backup", "--usual", &folder][..], &excludes].concat());
    assert_eq!(backup["idle_patterns"], json!([]));
    assert_eq!(
        listed(&pc, &[]),
        [r"Docs\deep\kept", r"Docs\other\sub\kept"].map(|it| wine.path(it))
    );
    let junction = pc.json(&["ls", "latest", &wine.path(r"Docs\to.junction")]);
    assert_eq!([&junction[0]["type"], &junction[0]["target"]], ["symlink", r"C:\elsewhere"]);
}

#[test]
fn a_file_that_is_only_in_the_cloud_is_counted_and_what_was_saved_of_it_stays() {
    let Some((wine, _world, _home, pc)) = household() else { return };
    for name in ["here", "same.cloud", "edited.cloud"] {
        wine.write(&format!(r"Drive\{name}"), "first");
    }
    let (folder, cloudy) = (wine.path("Drive"), pc.with_env("STAND_IN", "cloud"));
    assert_eq!(pc.json(&["backup", "--save", &folder])["only_in_cloud"], 0);
    wine.write(r"Drive\edited.cloud", "edited elsewhere");
    wine.write(r"Drive\never.cloud", "never here");
    let backup = cloudy.run(&["backup"]);
    assert!(backup.code == Some(3) && backup.stdout.contains("only in the cloud"), "{backup:#?}");
    assert!(pc.json(&["status"])["findings"].to_string().contains("only_in_cloud"));
    pc.json(&["accept", "cloud"]);
    assert_eq!(cloudy.json(&["backup"])["only_in_cloud"], 2);
    assert_eq!(pc.snapshots()[2]["only_in_cloud"], 2);
    assert!(pc.run(&["status"]).stdout.contains("2 files are only in the cloud"));

    let restored = wine.restore(&pc, &["latest", &folder], "back", 0);
    assert_eq!(restored["gaps"].as_array().unwrap().len(), 1);
    let back = ["same", "edited", "never"].map(|it| wine.read(&format!(r"back\Drive\{it}.cloud")));
    assert_eq!(back, ["first", "first", ""]);
    pc.run(&["backup"]).ok();
    assert_eq!(pc.json(&["status"])["only_in_cloud"], json!([]));
}

#[test]
fn a_locked_file_is_named_or_as_administrator_read_from_one_shadow_copy() {
    let Some((wine, world, home, pc)) = household() else { return };
    let folder = wine.path("Mail");
    let shadow = wine.prefix.join("drive_c/shadow").join(folder[3..].replace('\\', "/"));
    wine.write(r"Mail\free", "free");
    let _holders = ["a.pst", "b.pst"].map(|name| {
        wine.write(&format!(r"Mail\{name}"), "in use");
        let holder = wine.program("helper.exe", "").spawn(&[format!(r"{folder}\{name}")]);
        wait_until("the lock", || holder.log().contains("locked"));
        holder
    });
    let plain = pc.run(&["backup", &folder]);
    let named = format!(r"left out: {folder}\a.pst: another program has locked it");
    assert!(plain.code == Some(3) && plain.stderr.contains(&named), "{plain:#?}");
    assert_eq!(wine.read("asked.log"), "");
    let on_linux = world.device(&home, "linux").run(&["ls"]).ok();
    assert!(on_linux.stderr.contains("/Mail/a.pst (another program"), "{on_linux:#?}");

    // The other came after the shadow copy was made, and must not pass for a deleted one.
    write(&shadow.join("a.pst"), "shadow");
    let elevated = pc.with_env("STAND_IN", "elevated").run(&["backup", "--json", &folder]);
    fs::remove_dir_all(shadow.parent().unwrap()).unwrap();
    assert_eq!(elevated.json()["left_out"]["files"][0]["path"], format!(r"{folder}\b.pst"));
    assert_eq!(wine.read("asked.log"), "shadow made: C:\\\nshadow removed\n");
    wine.restore(&pc, &["latest", &format!(r"{folder}\a.pst")], "back", 0);
    assert_eq!(wine.read(r"back\a.pst"), "shadow");
}

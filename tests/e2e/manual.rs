//! The manual names only commands, flags, settings and pages that exist.

use std::{
    fs,
    path::{Path, PathBuf},
};

use crate::support::{Device, World, files};

fn pages() -> Vec<(PathBuf, String)> {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let mut paths = files::longest_first(&root.join("docs"));
    paths.retain(|path| path.extension().is_some_and(|it| it == "md"));
    paths.extend(["README.md", "CONTRIBUTING.md", "SECURITY.md"].map(|name| root.join(name)));
    paths.into_iter().map(|path| (path.clone(), fs::read_to_string(path).unwrap())).collect()
}

/// What stands between backticks, line by line and without comments.
fn code(page: &str) -> impl Iterator<Item = &str> {
    let lines = page.split('`').skip(1).step_by(2).flat_map(str::lines);
    lines.map(|line| line.split(" #").next().unwrap().trim().trim_start_matches("sudo "))
}

#[test]
fn every_command_and_flag_in_the_manual_exists() {
    let world = World::new();
    let (gateway, device) = (world.vacant("oak"), Device::new(world.path("laptop"), "laptop"));
    let mut commands = 0;
    for (path, page) in pages() {
        for line in code(&page) {
            let mut words = line.split_whitespace().map(|word| word.trim_matches(['[', ']']));
            let program = match words.next() {
                Some("porch") => &device.program,
                Some("porch-gateway") => &gateway.program,
                _ => continue,
            };
            let words: Vec<&str> = words.collect();
            let is_name = |word: &&str| word.starts_with(|c: char| c.is_ascii_lowercase());
            let names: Vec<&str> = words.iter().copied().take_while(is_name).collect();
            // Some of the words after the first may be values, such as a home's name.
            let help = |count: usize| {
                let outcome = program.run(&[&["help"], &names[..count]].concat());
                (outcome.code == Some(0)).then_some(outcome.stdout)
            };
            let help = (names.len().min(1)..=names.len()).rev().find_map(help);
            let help = help.unwrap_or_else(|| panic!("{path:?}: {line}"));
            for flag in words.iter().filter(|word| word.starts_with("--") && **word != "--help") {
                assert!(help.contains(flag), "{path:?}: {line}");
            }
            commands += 1;
        }
    }
    assert!(commands > 100, "{commands}");
}

#[test]
fn every_setting_is_in_the_manual() {
    let world = World::new();
    let manual: String = pages().into_iter().map(|(_, page)| page).collect();
    for program in
        [&world.vacant("oak").program, &Device::new(world.path("laptop"), "laptop").program]
    {
        for key in program.json(&["config", "show"]).as_object().unwrap().keys() {
            assert!(manual.contains(&format!("`{key}")), "{key}");
        }
    }
}

#[test]
fn every_link_in_the_manual_leads_somewhere() {
    let anchor = |heading: &str| {
        let plain = heading.trim_start_matches(['#', ' ']).to_lowercase().replace(' ', "-");
        plain.replace(|c: char| !c.is_alphanumeric() && c != '-', "")
    };
    for (path, page) in pages() {
        for link in page.split("](").skip(1).map(|rest| rest.split(')').next().unwrap()) {
            let (file, heading) = link.split_once('#').unwrap_or((link, ""));
            let target = if file.is_empty() { path.clone() } else { path.with_file_name(file) };
            let target = fs::read(target).unwrap_or_else(|_| panic!("{path:?}: {link}"));
            let target = String::from_utf8_lossy(&target);
            let mut headings = target.lines().filter(|line| line.starts_with('#')).map(anchor);
            assert!(heading.is_empty() || headings.any(|it| it == heading), "{path:?}: {link}");
        }
    }
}

/// `PORCH_WRITE_FIXTURES=1` writes it anew.
#[test]
fn the_reference_is_what_the_programs_write_and_the_help_starts_with_everyday_commands() {
    let world = World::new();
    let (gateway, device) = (world.vacant("oak"), Device::new(world.path("laptop"), "laptop"));
    for (name, program) in [("porch", &device.program), ("porch-gateway", &gateway.program)] {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("docs/reference/{name}.md"));
        let written = program.run(&["manual", "--markdown"]).ok().stdout;
        if std::env::var_os("PORCH_WRITE_FIXTURES").is_some() {
            fs::write(&path, &written).unwrap();
        }
        assert!(fs::read_to_string(&path).unwrap() == written, "{path:?} is out of date");
        let help = program.run(&["--help"]).ok().stdout;
        let first = help.split("\n\n").nth(2).unwrap();
        assert!(first.starts_with("Every day:\n  status "), "{help}");
        assert!(help.contains("After a loss:") && help.contains("--json"), "{help}");
    }
}

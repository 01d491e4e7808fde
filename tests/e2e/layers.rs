//! In every crate, imports run one way.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::Path,
};

use crate::support::files;

/// The top modules that a source names after `crate::`, alone or in braces.
fn imports(source: &str) -> BTreeSet<String> {
    let word = |text: &str| {
        text.trim_start()
            .split(|c: char| !c.is_alphanumeric() && c != '_')
            .next()
            .unwrap()
            .to_owned()
    };
    let mut modules = BTreeSet::new();
    for line in source
        .lines()
        .filter(|line| !line.trim_start().starts_with("//"))
        .collect::<String>()
        .split("crate::")
        .skip(1)
    {
        modules.insert(word(line));
        let mut depth = 0;
        for (at, mark) in line.char_indices() {
            depth += i32::from(mark == '{') - i32::from(mark == '}');
            match (depth, mark) {
                (0, _) => break,
                (1, '{' | ',') => drop(modules.insert(word(&line[at + 1..]))),
                _ => {}
            }
        }
    }
    modules
}

/// Each top module of a crate, with the others that it uses.
fn uses(root: &Path) -> BTreeMap<String, BTreeSet<String>> {
    let mut uses: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
    for file in files::longest_first(root)
        .iter()
        .filter(|file| file.extension().is_some_and(|it| it == "rs"))
    {
        let top = Path::new(file.strip_prefix(root).unwrap().iter().next().unwrap());
        let top = top.file_stem().unwrap().to_str().unwrap().to_owned();
        uses.entry(top).or_default().extend(imports(&fs::read_to_string(file).unwrap()));
    }
    let modules: BTreeSet<String> = uses.keys().cloned().collect();
    uses.iter_mut()
        .for_each(|(module, used)| used.retain(|it| it != module && modules.contains(it)));
    uses
}

#[test]
fn no_crate_has_modules_that_need_each_other() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let common = fs::read_dir(root.join("common")).unwrap().map(|entry| entry.unwrap().path());
    for folder in common
        .chain(["peer-agent", "gateway-agent", "gateway-agent/network"].map(|it| root.join(it)))
    {
        let mut left = uses(&folder.join("src"));
        assert!(left.len() > 1, "{folder:?}");
        while let Some(lowest) =
            left.iter().find(|(_, used)| used.iter().all(|it| !left.contains_key(it)))
        {
            left.remove(&lowest.0.clone());
        }
        assert!(left.is_empty(), "{folder:?} has a circle among {left:#?}");
    }
}

#[test]
fn both_programs_declare_their_modules_from_the_bottom_up() {
    for program in ["peer-agent", "gateway-agent"] {
        let root = Path::new(env!("CARGO_MANIFEST_DIR")).join(program).join("src");
        let (uses, mut above) = (uses(&root), BTreeSet::new());
        assert!(uses["gateway"].len() > 1, "the imports must be found");
        for line in fs::read_to_string(root.join("lib.rs")).unwrap().lines() {
            let Some(module) = line.trim_start_matches("pub ").strip_prefix("mod ") else {
                continue;
            };
            let module = module.trim_end_matches(';');
            let below: Vec<_> = uses[module].difference(&above).collect();
            assert!(below.is_empty(), "{program}: {module} uses {below:?}");
            above.insert(module.to_owned());
        }
    }
}

//! `porch find`.

use std::path::Path;

use anyhow::{Context as _, Result};
use globset::GlobBuilder;
use porch_repo::{
    choice::Query,
    find::Finder,
    spelling,
    vault::{
        self,
        reader::{TreeReader, is_within},
        short, snapshot,
        tree::Node,
    },
};
use regex_automata::meta::Regex;
use serde_json::json;

use super::{
    browse::{describe, long_line},
    choosing,
};
use crate::{context::Context, output};

#[derive(clap::Args)]
pub struct Find {
    /// A name or a pattern as in .gitignore, such as '*.jpg'; case and accents do not matter
    pattern: String,
    /// Look only in this snapshot
    #[arg(long, value_name = "ID")]
    snapshot: Option<String>,
}

impl Find {
    pub fn run(self, context: &Context) -> Result<()> {
        let matcher = Matcher::new(&self.pattern).context("this is not a pattern")?;
        let vault = context.vault()?;
        let all = snapshot::list(&vault)?;
        let index = snapshot::index_for(&vault, &all)?;
        let mut trees = TreeReader::new(&vault, &index);
        let choose = |typed: String| {
            choosing::choose(&all, Query { snapshot: &typed, ..Query::default() }, &mut trees)
        };
        let roots: Vec<_> = match self.snapshot.map(choose).transpose()? {
            Some(chosen) => vec![(chosen.view.newest, Ok(chosen.root), chosen.view.layers)],
            None => all
                .iter()
                .map(|it| (it.id(), it.readable().map(|it| it.tree), Vec::new()))
                .collect(),
        };
        let matches = |path: &Path, is_folder| matcher.matches(path, is_folder);
        let mut finder = Finder::new(trees, &matches);
        let mut rows = context.output.rows();
        let searched = roots.into_iter().try_for_each(|(id, root, layers)| {
            let mut print = |path: &Path, node: &Node| {
                let id = layers.iter().rfind(|(_, top)| is_within(path, top)).map_or(id, |it| it.0);
                let mut value = describe(path, node);
                value["snapshot"] = json!(id);
                rows.push(format!("{}  {}", short(id), long_line(path, node)), &value);
            };
            let is_lost = root.is_err();
            match root.and_then(|root| finder.search(root, &mut print)) {
                Err(error) if is_lost || vault::is_damage(&error) => {
                    output::note(format!("warning: cannot search all of {}: {error:#}", short(id)));
                    Ok(())
                }
                outcome => outcome,
            }
        });
        if rows.finish(searched)? == 0 {
            context.output.line("No file has such a name. To match part of a name, use '*part*'.");
        }
        Ok(())
    }
}

/// A pattern that goes by letters, whatever their case and accents.
struct Matcher {
    regex: Regex,
    only_folders: bool,
    /// It has a `?` or a choice, which may stand for a letter like `ß` that is searched as two.
    counts_letters: bool,
}

impl Matcher {
    fn new(pattern: &str) -> Result<Self> {
        let pattern = pattern.trim_end();
        let anywhere = if pattern.starts_with('/') { "" } else { "**/" };
        let glob = format!("{anywhere}{}", pattern.trim_end_matches('/'));
        let compile = |glob: &str| {
            let glob =
                GlobBuilder::new(glob).literal_separator(true).backslash_escape(true).build()?;
            anyhow::Ok(by_letters(glob.regex()))
        };
        let mut readings = Vec::new();
        for glob in [spelling::search::key(&glob), spelling::folded(&glob)] {
            // Brackets may be meant as a choice, or be part of the name.
            readings.push(compile(&spelling::with_plain_brackets(&glob))?);
            readings.extend(compile(&glob).ok().filter(|regex| Regex::new(regex).is_ok()));
        }
        readings.sort_unstable();
        readings.dedup();
        Ok(Self {
            regex: Regex::new_many(&readings)?,
            only_folders: pattern.ends_with('/'),
            counts_letters: pattern.contains(['?', '[']),
        })
    }

    fn matches(&self, path: &Path, is_folder: bool) -> bool {
        if self.only_folders && !is_folder {
            return false;
        }
        let mut path = path.to_string_lossy();
        if cfg!(windows) {
            path = path.replace('\\', "/").into();
        }
        self.regex.is_match(&spelling::search::key(&path))
            || self.counts_letters && self.regex.is_match(&spelling::folded(&path))
    }
}

/// globset's expression goes by bytes, so that `?` would match half of an `ü`.
fn by_letters(regex: &str) -> String {
    let mut bytes = b"(?s)".to_vec();
    let mut rest = regex.trim_start_matches("(?-u)");
    while let Some((plain, escaped)) = rest.split_once('\\') {
        bytes.extend(plain.as_bytes());
        let byte =
            escaped.strip_prefix('x').and_then(|it| u8::from_str_radix(it.get(..2)?, 16).ok());
        let len = if byte.is_some() { 3 } else { escaped.chars().next().map_or(0, char::len_utf8) };
        match byte.filter(|byte| !byte.is_ascii()) {
            Some(byte) => bytes.push(byte),
            None => bytes.extend([b"\\", &escaped.as_bytes()[..len]].concat()),
        }
        rest = &escaped[len..];
    }
    String::from_utf8_lossy(&bytes).into_owned() + rest
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_found_by_their_letters() {
        let cases = [
            ("\u{fc}bersicht.PDF", "/a/U\u{308}bersicht.pdf", "/a/Obersicht.pdf"),
            ("*resume*", "/a/Mon R\u{e9}sum\u{e9}.pdf", "/R\u{e9}sum\u{e9}/a.pdf"),
            ("r\u{e9}sum\u{e9}", "/Resume", "/Resumes"),
            ("STRASSE 1", "/Stra\u{df}e 1", "/Strase 1"),
            ("stra?e", "/Stra\u{df}e", "/Strasse"),
            ("ann's*", "/Ann\u{2019}s cat", "/Anns cat"),
            ("why\u{ff1f}", "/Why\u{ff1f}", "/whys"),
            ("a*b", "/a\u{ff0f}b", "/a/b"),
            ("?bersicht.pdf", "/\u{dc}bersicht.pdf", "/bersicht.pdf"),
            ("отчёт*", "/a/Отчёт.doc", "/Отчёт/a.doc"),
            ("[а-я].txt", "/Ж.txt", "/z.txt"),
            ("ΟΔΟΣ", "/οδος", "/οδο"),
            ("scan [2].png", "/scan [2].png", "/scan [3].png"),
            ("scan [2].png", "/scan 2.png", "/scan 3.png"),
            ("*.{jpg,png}", "/a.PNG", "/a.gif"),
            ("{draft*", "/{draft} 1", "/draft"),
            ("a\\\\xc3", "/a\\xc3", "/a"),
            ("/a/*.txt", "/a/b.txt", "/b/a/b.txt"),
        ];
        for (pattern, found, other) in cases {
            let matches = |path: &str| Matcher::new(pattern).unwrap().matches(path.as_ref(), false);
            assert!(matches(found) && !matches(other), "{pattern}");
        }
        let folders = Matcher::new("a/").unwrap();
        assert!(folders.matches("/a".as_ref(), true) && !folders.matches("/a".as_ref(), false));
    }
}

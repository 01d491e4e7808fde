//! What a backup leaves out on purpose.

use std::{
    ffi::OsStr,
    io::Read,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use ignore::gitignore::{Gitignore, GitignoreBuilder};
use porch_core::text;
use porch_store::durable;

use crate::{output::shown, platform::Folder};

/// The file that marks a folder as a cache, and how it must start.
pub const CACHE_TAG: &str = "CACHEDIR.TAG";
const CACHE_SIGNATURE: &[u8; 43] = b"Signature: 8a477f597d28d172789f06886806bc55";

/// The lines of `files`, then `patterns`. Later ones win, as in `.gitignore`.
pub fn gather(files: &[PathBuf], patterns: &[String]) -> Result<Vec<String>> {
    let mut all = Vec::new();
    for file in files {
        let text = durable::read_text(file);
        let text = text.with_context(|| format!("cannot read the exclude list {}", shown(file)))?;
        all.extend(text.lines().map(str::to_owned));
    }
    all.extend_from_slice(patterns);
    Ok(all)
}

/// The patterns as they apply under one source.
pub struct Excludes {
    source: PathBuf,
    matcher: Gitignore,
}

impl Excludes {
    /// Reads `patterns` as if they were a `.gitignore` in `source`. One that starts with the
    /// source's own full path, or with `~/`, means that place.
    pub fn new(source: &Path, patterns: &[String]) -> Result<Self> {
        let mut builder = GitignoreBuilder::new(".");
        for pattern in patterns {
            let (negation, rest) = pattern.split_at(usize::from(pattern.starts_with('!')));
            let rest = match (rest.strip_prefix("~/"), std::env::home_dir()) {
                (Some(rest), Some(home)) => home.join(rest).to_string_lossy().into_owned(),
                _ => rest.to_owned(),
            };
            let within =
                rest.strip_prefix(&*source.to_string_lossy()).filter(|it| it.starts_with('/'));
            builder
                .add_line(None, &format!("{negation}{}", within.unwrap_or(&rest)))
                .with_context(|| {
                    format!("\"{}\" is not an exclude pattern", text::printable(pattern))
                })?;
        }
        Ok(Self { source: source.to_owned(), matcher: builder.build()? })
    }

    /// Whether `path`, which lies under the source, is left out.
    pub fn excludes(&self, path: &Path, is_folder: bool) -> bool {
        !self.matcher.is_empty()
            && path
                .strip_prefix(&self.source)
                .is_ok_and(|path| self.matcher.matched(path, is_folder).is_ignore())
    }
}

/// Whether `folder` says that all it holds can be made again.
pub fn is_cache(folder: &Folder) -> bool {
    let mut start = [0; CACHE_SIGNATURE.len()];
    let tag = folder.read(OsStr::new(CACHE_TAG), false);
    tag.and_then(|mut tag| tag.read_exact(&mut start)).is_ok() && start == *CACHE_SIGNATURE
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn patterns_apply_under_the_source_only() {
        let patterns =
            ["# note", "*.tmp", "!keep.tmp", "/top", "build/", "**/oak/**", "/home/oak/big"];
        let excludes = Excludes::new("/home/oak".as_ref(), &patterns.map(String::from)).unwrap();
        let out =
            |path: &str, folder| excludes.excludes(&Path::new("/home/oak").join(path), folder);
        assert!(
            out("a/b.tmp", false) && out("top", false) && out("a/build", true) && out("big", true)
        );
        assert!(!out("a/keep.tmp", false) && !out("a/top", false) && !out("a/build", false));
        assert!(!out("photo.jpg", false) && !out("a/big", true));
    }
}

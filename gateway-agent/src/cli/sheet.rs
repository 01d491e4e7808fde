//! `sheet`, and the sheet that `init` and `setup` offer.

use std::{
    fs::{self, File},
    io::Write,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use porch_core::{phrase::Phrase, text::count};
use porch_host::{
    home::{folder::StateFolder, identity::Identity, roster},
    report::Report,
};
use porch_store::{place, system};
use porch_web::Sheet;
use serde_json::json;

use crate::report::contacts;

#[derive(clap::Args)]
pub struct Args {
    /// A new file, such as sheet.html, to open in a browser and print
    #[arg(value_parser = porch_terminal::path::parser())]
    pub file: PathBuf,
}

/// The file for a sheet. It is made first, while root still has the right to, and goes again
/// unless it is written.
pub struct Paper {
    path: PathBuf,
    file: File,
    is_written: bool,
}

impl Paper {
    /// Makes a new file that only the person who gave the command can read.
    pub fn new(path: &Path) -> Result<Self> {
        place::check_disk(&path.with_file_name("."))
            .with_context(|| format!("cannot make {}", path.display()))?;
        let file = system::create_private_file(path)
            .with_context(|| format!("cannot make {}; name a new file", path.display()))?;
        #[cfg(unix)]
        if let Some(user) = std::env::var("SUDO_UID").ok().and_then(|id| id.parse().ok()) {
            // If this is refused, root can still hand the file over.
            let _ = std::os::unix::fs::fchown(&file, Some(user), None);
        }
        Ok(Self { path: path.to_owned(), file, is_written: false })
    }

    /// Writes the sheet of the home in `folder`, with the phrase or with a blank for it.
    pub fn write(mut self, folder: &StateFolder, phrase: Option<&Phrase>) -> Result<Report> {
        let home = Identity::load(folder)?.home();
        let roster = roster::load(folder, home)?;
        let regards = roster::load_regards(folder, &roster)?;
        let (friends, shown) =
            (contacts::of(&regards, &roster, home), self.path.display().to_string());
        let name = roster.get(home).map_or("", |own| &own.record.name);
        let html = Sheet { name, home, phrase, friends: &friends, copies: &Sheet::copies(folder)? }
            .as_file()?;
        let written = self.file.write_all(html.as_bytes()).and_then(|()| system::sync(&self.file));
        written.with_context(|| format!("cannot write {shown}"))?;
        self.is_written = true;
        contacts::note_sheet(folder, &friends)?;
        let text = match phrase {
            Some(_) => {
                format!("{shown} is a sheet with these words. Print it, and delete the file.")
            }
            None => format!(
                "{shown} is a sheet with the addresses of {}. Print it, and write the phrase in by hand.",
                count(friends.len() as u64, "friend")
            ),
        };
        Ok(Report::new(text, json!({ "sheet": shown, "friends": friends })))
    }
}

impl Drop for Paper {
    fn drop(&mut self) {
        if !self.is_written {
            let _ = fs::remove_file(&self.path);
        }
    }
}

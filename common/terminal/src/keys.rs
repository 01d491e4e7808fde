//! A bucket's keys: from a file, the usual variables, or a prompt.

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
};

use anyhow::{Context, Result};
use porch_places::{Address, Keys};

use crate::prompt;

// A doc comment here would replace the help of the command that has it.
#[derive(clap::Args)]
pub struct KeysFile {
    /// Read a bucket's keys from this file [default: AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or ask]
    #[arg(long, value_name = "FILE", value_parser = crate::path::parser())]
    keys_file: Option<PathBuf>,
}

impl KeysFile {
    /// What it takes to use a place. A folder takes none.
    pub fn for_place(&self, place: &Address) -> Result<Keys> {
        if matches!(place, Address::Folder(_)) {
            return Ok(Keys::default());
        }
        let mut keys = Keys::find(self.keys_file.as_deref())?;
        // sudo drops the variables.
        if matches!(place, Address::Bucket(_)) && !keys.is_whole() && io::stdin().is_terminal() {
            let ask = |question: &str| {
                let typed = prompt::guarded(|| rpassword::prompt_password(question));
                typed
                    .map(|it| it.trim().to_owned())
                    .context("the keys were not read; pass --keys-file")
            };
            keys.id = ask("The id of the bucket's key (not shown): ")?;
            keys.secret = ask("The key's secret (not shown): ")?;
        }
        Ok(keys)
    }
}

//! Asking for the recovery phrase. It is never an argument, which other users could see.

use std::{
    io::{self, IsTerminal},
    path::Path,
};

use anyhow::{Context, Result, bail};
use porch_core::{phrase::Phrase, text::printable};
use porch_store::durable;
use zeroize::Zeroizing;

/// The text of `--phrase-file`, if one was named.
pub struct PhraseFile(Option<Zeroizing<String>>);

impl PhraseFile {
    /// Reads the file now, which may be before the process gives up the right to.
    pub fn read(file: Option<&Path>) -> Result<Self> {
        let read = |file: &Path| {
            let cannot =
                || format!("cannot read the phrase from {}", printable(&file.to_string_lossy()));
            durable::read_text(file).map(Zeroizing::new).with_context(cannot)
        };
        file.map(read).transpose().map(Self)
    }

    /// The phrase from the file, else from `PORCH_PHRASE`, else from a prompt.
    pub fn or_ask(self) -> Result<Phrase> {
        let typed = match (self.0, std::env::var_os("PORCH_PHRASE")) {
            (Some(typed), _) => typed,
            (None, Some(phrase)) => phrase.to_string_lossy().into_owned().into(),
            (None, None) if io::stdin().is_terminal() => {
                rpassword::prompt_password("The home's recovery phrase (not shown): ")?.into()
            }
            (None, None) => {
                bail!(
                    "the home's recovery phrase is needed; pass --phrase-file or set PORCH_PHRASE"
                )
            }
        };
        Ok(Phrase::parse(&typed)?)
    }
}

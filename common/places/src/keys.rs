//! What lets Porch into a bucket. No part of it is ever shown.

use std::{collections::BTreeMap, env, fmt, path::Path};

use anyhow::{Context, Result, ensure};
use porch_core::{limits, text::printable};
use porch_store::durable;
use serde::{Deserialize, Serialize};

const ID: &str = "AWS_ACCESS_KEY_ID";
const SECRET: &str = "AWS_SECRET_ACCESS_KEY";
const TOKEN: &str = "AWS_SESSION_TOKEN";
const REGIONS: [&str; 3] = ["AWS_REGION", "AWS_DEFAULT_REGION", "REGION"];
const AUTHORITIES: [&str; 2] = ["AWS_CA_BUNDLE", "RESTIC_CACERT"];

/// A bucket's keys, and what else it takes to talk to its server.
#[derive(Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Keys {
    pub id: String,
    pub secret: String,
    pub token: Option<String>,
    pub region: Option<String>,
    /// In PEM: who signed the certificate of a private server.
    pub authority: Option<String>,
}

impl Keys {
    /// Those in `file`, or else in the usual variables. They may be empty.
    pub fn find(file: Option<&Path>) -> Result<Self> {
        let mut values = BTreeMap::new();
        for name in [ID, SECRET, TOKEN].iter().chain(&REGIONS[..2]).chain(&AUTHORITIES) {
            values.extend(env::var(name).ok().map(|value| ((*name).to_owned(), value)));
        }
        let usual = env::var_os("AWS_SHARED_CREDENTIALS_FILE").filter(|_| !values.contains_key(ID));
        if let Some(file) = file.or(usual.as_deref().map(Path::new)) {
            let shown = printable(&file.to_string_lossy());
            let text = durable::read_text(file).with_context(|| format!("cannot read {shown}"))?;
            let profile = env::var("AWS_PROFILE").unwrap_or_else(|_| "default".to_owned());
            let written = assignments(&text, &profile);
            ensure!(
                written.contains_key(ID) && written.contains_key(SECRET),
                "{shown} lacks a key; it needs the two lines {ID}=… and {SECRET}=…"
            );
            values.remove(TOKEN);
            values.extend(written);
        }
        let first = |names: &[&str]| {
            let mut found = names.iter().filter_map(|name| Some(values.get(*name)?.trim()));
            found.find(|value| !value.is_empty()).map(str::to_owned)
        };
        let read = |file: String| {
            durable::read_text(file.as_ref())
                .with_context(|| format!("cannot read {}", printable(&file)))
        };
        Ok(Self {
            id: first(&[ID]).unwrap_or_default(),
            secret: first(&[SECRET]).unwrap_or_default(),
            token: first(&[TOKEN]),
            region: first(&REGIONS),
            authority: first(&AUTHORITIES).map(read).transpose()?,
        })
    }

    /// Those in the fields of a page's form.
    pub fn typed<'a>(field: impl Fn(&'static str) -> &'a str) -> Self {
        let [id, secret, region] =
            ["key_id", "key_secret", "region"].map(|name| field(name).trim().to_owned());
        Self { id, secret, region: Some(region).filter(|it| !it.is_empty()), ..Self::default() }
    }

    /// Whether it has both parts of a key.
    pub fn is_whole(&self) -> bool {
        !self.id.is_empty() && !self.secret.is_empty()
    }

    /// The variables from which another program finds the key and the region.
    pub fn variables(&self) -> [(&'static str, &str); 4] {
        let [token, region] =
            [&self.token, &self.region].map(|it| it.as_deref().unwrap_or_default());
        [(ID, &self.id), (SECRET, &self.secret), (TOKEN, token), (REGIONS[0], region)]
    }

    /// Fails unless a request can be signed with them.
    pub(crate) fn check(&self) -> Result<()> {
        ensure!(
            self.is_whole(),
            "a bucket needs its keys; set {ID} and {SECRET}, or pass --keys-file"
        );
        let is_sound = |(_, value): (_, &str)| {
            value.len() <= limits::TYPED_BYTES_MAX && value.bytes().all(|it| it.is_ascii_graphic())
        };
        ensure!(
            self.variables().into_iter().all(is_sound),
            "a key has a space or an accent in it, or is too long; copy it again"
        );
        Ok(())
    }

    /// A server's words, without any key that it quotes.
    pub(crate) fn hide_in(&self, text: &str) -> String {
        let secrets = [&self.secret, &self.id].into_iter().chain(&self.token);
        secrets.fold(text.to_owned(), |text, secret| text.replace(secret, "…"))
    }
}

/// The values in a shell's file of variables, or in one profile of AWS's own file, by upper-case name.
fn assignments(text: &str, profile: &str) -> BTreeMap<String, String> {
    let (mut values, mut is_meant) = (BTreeMap::new(), true);
    for line in text.lines().map(str::trim).filter(|line| !line.starts_with(['#', ';'])) {
        if let Some(section) = line.strip_prefix('[').and_then(|it| it.strip_suffix(']')) {
            is_meant = section.split_whitespace().last() == Some(profile);
        } else if let Some((name, value)) = line.split_once('=').filter(|_| is_meant) {
            let name = name.trim_end().rsplit([' ', '\t', ':']).next().unwrap_or_default();
            let value = value.split_whitespace().next().unwrap_or_default();
            values.insert(name.to_ascii_uppercase(), value.trim_matches(['"', '\'']).to_owned());
        }
    }
    values
}

impl fmt::Debug for Keys {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("(hidden)")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_file_gives_the_same_keys_however_it_was_written() {
        let folder = tempfile::tempdir().unwrap();
        let plain = "AWS_ACCESS_KEY_ID=id\nAWS_SECRET_ACCESS_KEY=a/b+c=\n";
        let wide: Vec<u8> = "\u{feff}"
            .encode_utf16()
            .chain(plain.encode_utf16())
            .flat_map(u16::to_le_bytes)
            .collect();
        for bytes in [
            plain.as_bytes(),
            &wide,
            b"\xef\xbb\xbf# mine\r\nexport AWS_ACCESS_KEY_ID='id' # old\r\nexport AWS_SECRET_ACCESS_KEY=\"a/b+c=\"",
            b"$env:AWS_ACCESS_KEY_ID = \"id\"\nset AWS_SECRET_ACCESS_KEY=a/b+c=",
            b"[default]\naws_access_key_id = id\naws_secret_access_key = a/b+c=\n[work]\naws_access_key_id = x",
        ] {
            let file = folder.path().join("keys");
            std::fs::write(&file, bytes).unwrap();
            let keys = Keys::find(Some(&file)).unwrap();
            assert_eq!((&*keys.id, &*keys.secret), ("id", "a/b+c="), "{bytes:?}");
            assert_eq!(format!("{keys:?} {}", keys.hide_in("is a/b+c=")), "(hidden) is …");
        }
    }
}

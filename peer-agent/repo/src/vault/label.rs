//! The tags, note and pin of a snapshot. The gateway has them beside it, so changing them leaves its id
//! as it is and sends no data.

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use porch_core::{ids::ObjectName, limits, text, units};
use porch_wire::lan;
use serde::{Deserialize, Serialize};

use super::Vault;
use crate::{cipher::Cipher, spelling};

/// What people have said of one snapshot.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Label {
    /// No keep rule may take it. The gateway can read this part.
    #[serde(skip)]
    pub is_pinned: bool,
    pub tags: BTreeSet<String>,
    pub note: String,
}

impl Label {
    /// The one that is `stored`, or else the `tags` that the snapshot brought from restic.
    pub fn read(cipher: &Cipher, stored: Option<&lan::Label>, tags: &[String]) -> Self {
        let open = |it: &lan::Label| {
            serde_json::from_slice(cipher.open(&mut it.sealed.clone()).ok()?).ok()
        };
        let own = || Self { tags: tags.iter().cloned().collect(), ..Self::default() };
        Self {
            is_pinned: stored.is_some_and(|it| it.is_pinned),
            ..stored.and_then(open).unwrap_or_else(own)
        }
    }

    /// Gives it to a snapshot.
    pub fn save(&self, vault: &Vault, snapshot: ObjectName) -> Result<()> {
        let tracker = vault.store.tracker().context("only a gateway has tags, notes and pins")?;
        let sealed = self.sealed(&vault.cipher)?.into();
        tracker.label(snapshot, lan::Label { is_pinned: self.is_pinned, sealed })
    }

    /// Its tags and note as the gateway gets them. It fails if they are too long.
    pub fn sealed(&self, cipher: &Cipher) -> Result<Vec<u8>> {
        let sealed = cipher.sealed(&serde_json::to_vec(self)?);
        ensure!(
            sealed.len() <= limits::LABEL_BYTES_MAX,
            "a snapshot's tags and note may take {} together; shorten them",
            units::size(limits::LABEL_BYTES_MAX as u64)
        );
        Ok(sealed)
    }

    /// Adds the tags that were `typed`, parted by commas.
    pub fn add_tags(&mut self, typed: &str) -> Result<()> {
        for tag in split(typed) {
            let tag = text::name(tag)
                .with_context(|| format!("\"{}\" is no tag", text::printable(tag)))?;
            if !self.has_tag(&tag) {
                self.tags.insert(tag);
            }
        }
        Ok(())
    }

    /// Takes those off.
    pub fn remove_tags(&mut self, typed: &str) {
        self.tags.retain(|own| !split(typed).any(|tag| is_same(own, tag)));
    }

    /// Whether it has this one, whatever the case.
    pub fn has_tag(&self, typed: &str) -> bool {
        self.tags.iter().any(|own| is_same(own, typed.trim()))
    }

    /// For a line of a listing; empty if there is nothing to say.
    pub fn words(&self) -> String {
        let pinned = self.is_pinned.then(|| "[pinned]".to_owned());
        let tags = self.tags.iter().map(|tag| format!("#{tag}"));
        let note = (!self.note.is_empty()).then(|| format!("\"{}\"", self.note));
        text::printable(&pinned.into_iter().chain(tags).chain(note).collect::<Vec<_>>().join(" "))
    }
}

/// Listings show a `#` before each tag, and people copy that.
fn split(typed: &str) -> impl Iterator<Item = &str> {
    typed.split(',').map(|tag| tag.trim().trim_start_matches('#')).filter(|tag| !tag.is_empty())
}

fn is_same(own: &str, typed: &str) -> bool {
    spelling::folded(own.trim_start_matches('#')) == spelling::folded(typed.trim_start_matches('#'))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cipher::MasterKey;

    #[test]
    fn tags_are_taken_as_people_type_them() {
        let mut label = Label::default();
        label.add_tags(" Tax 2026, #caf\u{e9},,tax 2026").unwrap();
        assert_eq!(label.words(), "#Tax 2026 #caf\u{e9}");
        assert!(label.has_tag("#CAFE\u{301}") && !label.has_tag("tax"));
        label.remove_tags("TAX 2026,other");
        assert_eq!(label.tags.len(), 1);
        assert!(label.add_tags("a\nb").is_err() && label.add_tags(&"a".repeat(999)).is_err());
    }

    #[test]
    fn a_stored_label_takes_the_place_of_restics_tags_and_has_a_limit() {
        let cipher = Cipher::new(&MasterKey::from_bytes(&[7; 64]));
        let restics = ["old".to_owned()];
        assert!(Label::read(&cipher, None, &restics).has_tag("old"));
        let sealed = cipher.sealed(br#"{"tags":["a"],"note":"b"}"#).into();
        let label = Label::read(&cipher, Some(&lan::Label { is_pinned: true, sealed }), &restics);
        assert_eq!(label.words(), "[pinned] #a \"b\"");
        assert!(
            Label { note: "a".repeat(limits::LABEL_BYTES_MAX), ..label }.sealed(&cipher).is_err()
        );
    }
}

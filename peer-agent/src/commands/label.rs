//! `porch tag`, `porch pin` and `porch unpin`.

use anyhow::{Context as _, Result};
use porch_repo::{
    choice,
    vault::{
        label::Label,
        snapshot::{self, Listed},
    },
};
use serde_json::json;

use crate::context::Context;

#[derive(clap::Args)]
pub struct Which {
    /// A snapshot's id, or `latest` for this device's newest
    snapshot: String,
}

#[derive(clap::Args)]
pub struct Tag {
    #[command(flatten)]
    which: Which,
    /// Tags to add
    #[arg(value_name = "TAG")]
    tags: Vec<String>,
    /// A tag to take off; may be repeated
    #[arg(long, value_name = "TAG")]
    remove: Vec<String>,
    /// Replace its note; an empty one removes it
    #[arg(long, value_name = "TEXT")]
    note: Option<String>,
}

impl Tag {
    pub fn run(self, context: &Context) -> Result<()> {
        self.which.change(context, |label| {
            label.remove_tags(&self.remove.join(","));
            label.note = self.note.map_or(label.note.clone(), |note| note.trim().to_owned());
            label.add_tags(&self.tags.join(","))
        })
    }
}

impl Which {
    pub fn pin(&self, context: &Context, is_pinned: bool) -> Result<()> {
        self.change(context, |label| {
            label.is_pinned = is_pinned;
            Ok(())
        })
    }

    fn change(
        &self,
        context: &Context,
        change: impl FnOnce(&mut Label) -> Result<()>,
    ) -> Result<()> {
        let (vault, own) = (context.vault()?, context.state.pairing()?.key().public());
        let all = snapshot::list(&vault)?;
        let is_own = |it: &&Listed| it.maker().1 == Some(own) && !it.is_partial();
        let listed = match choice::is_latest(&self.snapshot) {
            true => all
                .iter()
                .filter(is_own)
                .max_by_key(|it| it.rank)
                .context("this device has no snapshot; name one by its id")?,
            false => snapshot::by_id(&all, &self.snapshot)?,
        };
        let mut label = listed.label.clone();
        change(&mut label)?;
        if label != listed.label {
            label.save(&vault, listed.id())?;
        }
        let words = Some(label.words()).filter(|it| !it.is_empty());
        context.output.line(format!(
            "Snapshot {}: {}",
            listed.title(),
            words.as_deref().unwrap_or("no tag, note or pin")
        ));
        context.output.value(&json!({"id": listed.id(), "tags": label.tags, "note": label.note, "pinned": label.is_pinned}));
        Ok(())
    }
}

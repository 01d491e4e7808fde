//! The orders about copies.

use anyhow::{Context, Result, bail, ensure};
use porch_control::{orders::CopyOrder, status::copies_table};
use porch_host::{Host, disk::blocking, report::Report};
use porch_owner::{Owner, copies};
use porch_places::{Address, Keys};
use porch_store::place;
use serde_json::json;

pub async fn execute(host: &Host, owner: &Owner, order: CopyOrder) -> Result<Report> {
    match order {
        CopyOrder::Add { name, address, keys, is_outside } => {
            let cannot = format!("cannot make a copy in {address}");
            add(host, owner, &name, (address, *keys), is_outside).await.context(cannot)
        }
        CopyOrder::List => {
            let all = blocking(|| copies::statuses(owner))?;
            let none = || "There is no copy; `porch-gateway copy add` makes one.".to_owned();
            Ok(Report::new(copies_table(&all).unwrap_or_else(none), all))
        }
        CopyOrder::Remove { name } => {
            let place = copies::remove(owner, &name)?.address.to_string();
            let text = format!(
                "The copy is no longer updated, and no longer counts. Its files stay in {place}, and adding it again goes on from there."
            );
            Ok(Report::new(text, json!({ "removed": name.trim(), "place": place })))
        }
    }
}

async fn add(
    host: &Host,
    owner: &Owner,
    name: &str,
    (address, keys): (Address, Keys),
    chosen: Option<bool>,
) -> Result<Report> {
    let is_outside = match &address {
        Address::Rest(_) => bail!("a copy needs a folder or a bucket"),
        Address::Folder(folder) => {
            ensure!(
                chosen != Some(true),
                "a disk never counts against a fire; leave out --outside"
            );
            blocking(|| place::check_for_files(folder, host.folder().path()))?;
            false
        }
        Address::Bucket(_) => {
            chosen.map_or_else(|| blocking(|| address.is_nearby().map(|it| !it)), Ok)?
        }
    };
    let worth = match (&address, is_outside, chosen) {
        (Address::Folder(_), ..) => {
            "A disk does not count against a fire. `porch-gateway copy list` says when it may be unplugged."
        }
        (_, true, _) => {
            "It is outside the house, so what it has survives a fire. Put a key for it with your recovery phrase: after a fire you need both."
        }
        (_, false, Some(_)) => "It is in the house, and does not count against a fire.",
        (_, false, None) => {
            "Its address is private, so it is taken to be in the house, and does not count against a fire. If it is elsewhere, add it again and say so, with --outside."
        }
    };
    let place = address.to_string();
    let name = copies::add(owner, name, address, keys, is_outside).await?;
    let text = format!("The gateway updates the copy {name} in {place} from now on.\n{worth}");
    Ok(Report::new(text, json!({ "name": name, "place": place, "outside": is_outside })))
}

//! `export`: a vault as a plain restic repository.
//!
//! The daemon sends the objects over its control socket and the command writes them, so the folder
//! can be anywhere that the person may write, whatever confines the service.

use std::collections::BTreeMap;

use anyhow::{Result, ensure};
use porch_core::{ids::ObjectId, text::printable};
use porch_wire::{frame, refusal::Reason};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use tokio::net::UnixStream;

use crate::{
    base::transfer::{self, reassuring},
    catalogue::{
        objects::{self, Object},
        stripes::StripeRow,
    },
    gateway::{
        Gateway,
        demand::{Lease, Need},
    },
    vault::{self, read::Reader},
};

/// Stripes fetched beyond the one being written, so that the downlink never idles.
const STRIPES_AHEAD: usize = 2;

/// What the daemon tells the command.
#[derive(Serialize, Deserialize)]
pub enum Step {
    Waiting(String),
    /// The command answers whether it lacks this object; if so, its bytes follow.
    Offer {
        object: ObjectId,
        len: u64,
        number: usize,
        of: usize,
    },
    Bytes(ByteBuf),
    /// The rest of the offered object cannot be had.
    Lost,
    Done,
    Failed(String),
}

/// Sends a vault to the command at the other end of `stream`.
pub async fn serve(gateway: &Gateway, vault: &str, stream: &mut UnixStream) {
    let outcome = send_all(gateway, vault, stream).await;
    let last = outcome.map_or_else(|error| Step::Failed(format!("{error:#}")), |()| Step::Done);
    // The command may have been interrupted; then there is nobody to tell.
    let _ = transfer::say(stream, &last).await;
}

async fn send_all(gateway: &Gateway, vault: &str, stream: &mut UnixStream) -> Result<()> {
    let recovering = || Step::Waiting("the gateway is rebuilding its catalogue".to_owned());
    reassuring(stream, recovering, vault::opened(gateway)).await?;
    let plan = plan(gateway, vault)?;
    let mut leases: BTreeMap<StripeRow, Lease> = BTreeMap::new();
    for (at, (row, stripe)) in plan.iter().enumerate() {
        // An object that is deleted meanwhile waits in the trash, and is read from there.
        let Some(object) = gateway.read(|db| objects::get(db, *row))? else { continue };
        let offer =
            Step::Offer { object: object.id, len: object.len, number: at + 1, of: plan.len() };
        // No deadlines from here on: the command's disk may be slow.
        frame::write(stream, &offer).await?;
        if !frame::read::<bool>(stream).await? {
            continue;
        }
        if stripe.is_some() {
            let mut ahead = BTreeMap::new();
            for row in plan[at..].iter().map_while(|(_, stripe)| *stripe) {
                let lease = || gateway.demand.lease(row, Need::Reader);
                ahead.entry(row).or_insert_with(|| leases.remove(&row).unwrap_or_else(lease));
                if ahead.len() > STRIPES_AHEAD {
                    break;
                }
            }
            leases = ahead;
        }
        match send(gateway, object, stream).await {
            Err(error) if transfer::reason(&error) == Some(Reason::Lost) => {
                frame::write(stream, &Step::Lost).await?;
            }
            sent => sent?,
        }
    }
    Ok(())
}

/// What to export, as the vault is at one moment.
fn plan(gateway: &Gateway, vault: &str) -> Result<Vec<(i64, Option<StripeRow>)>> {
    gateway.read(|db| {
        ensure!(
            objects::find(db, vault, ObjectId::CONFIG)?.is_some(),
            match vault {
                objects::OWN_VAULT =>
                    "this home has no vault yet; pair a device and back up".into(),
                _ => format!(
                    "there is no vault \"{}\"; `porch-gateway rest list` shows them",
                    printable(vault)
                ),
            }
        );
        objects::to_export(db, vault)
    })
}

async fn send(gateway: &Gateway, object: Object, stream: &mut UnixStream) -> Result<()> {
    let mut reader = Reader::new(object, 0, None)?;
    loop {
        let why = reader.waiting(gateway);
        match reassuring(stream, || Step::Waiting(why()), reader.next(gateway)).await? {
            Some(bytes) => frame::write(stream, &Step::Bytes(bytes.into())).await?,
            None => return Ok(()),
        }
    }
}

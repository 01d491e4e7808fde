//! Moving this device to another vault, with its history.
//!
//! A device's key is good for one vault. So it pairs under a second key, and keeps the first until its
//! snapshots are safe in the new vault and forgotten in the old.

use anyhow::{Context, Result, bail, ensure};
use porch_core::{
    ids::{Hash, Kind, ObjectId, ObjectName},
    keys::SecretKey,
    vaults::DeviceVault,
};
use porch_link::gateway::{
    fetch::Fetch,
    store::{GatewayStore, Line},
};
use porch_repo::{
    backup::import::{Import, Original, source::Source},
    prune::{self, Prune},
    report::Progress,
    store::{self, Store},
    vault::{
        Damaged,
        snapshot::{self, Listed},
    },
};
use porch_state::folder::{Pairing, State};
use porch_wire::{lan::Request, refusal::Reason};
use serde::{Deserialize, Serialize};

use crate::{
    activity, backup,
    device::{Device, HomeVault},
    joining::Joining,
};

const FOLDER: &str = "moving";
const FILE: &str = "moving/former.json";

#[derive(Serialize, Deserialize)]
struct Move {
    former: Pairing,
    /// The seed of the second key.
    heir: Hash,
}

/// What came of a move.
pub struct Moved {
    pub from: DeviceVault,
    pub snapshots: u64,
    /// Part of these is lost, so they stay beside their copies.
    pub left: Vec<ObjectName>,
}

/// The vault in which this device has left history that it is to bring over.
pub fn unfinished(state: &State) -> Option<DeviceVault> {
    load(state).ok().flatten().map(|it| it.former.vault)
}

fn load(state: &State) -> Result<Option<Move>> {
    let (found, own) = (state.read::<Move>(FILE)?, state.pairing()?.seed);
    Ok(found.filter(|it| it.heir == own))
}

/// Prepares `joining` to pair this device for its new vault.
pub fn begin(device: &Device, joining: &mut Joining) -> Result<()> {
    let state = &device.state;
    ensure!(
        load(state)?.is_none(),
        "a move is under way; run `porch move-to` without a code to finish it"
    );
    let (planned, vault) =
        (Move { former: state.pairing()?, heir: Hash(rand::random()) }, device.vault()?);
    ensure!(
        !own_snapshots(&vault, &planned.former)?.iter().any(|it| it.state.is_held),
        "a snapshot is held since most of a folder went; run `porch put-back` or `porch accept change` first"
    );
    state.write(FILE, &planned)?;
    let heir = joining.as_another(planned.heir);
    vault.gateway.order(&Request::GiveWay { heir, is_done: false })
}

/// Brings the history over. It can be interrupted, and run again.
pub fn finish(device: &Device, progress: &dyn Progress) -> Result<Moved> {
    let (state, own) = (&device.state, device.state.pairing()?);
    let Move { former, heir } = load(state)?
        .context("no move is under way; give it a code from `porch-gateway pair --for NAME`")?;
    // There each snapshot would pass for its own copy.
    ensure!(former.vault != own.vault, "the gateway gave this device the vault that it had");
    // The gateway may have been recovered meanwhile.
    let former = Pairing { gateway: own.gateway, addresses: own.addresses.clone(), ..former };
    let old =
        Device { state: State::temporary(state.path(FOLDER), former.clone()), ..device.clone() };
    let (to, mut moved) =
        (device.vault()?, Moved { from: former.vault.clone(), snapshots: 0, left: Vec::new() });
    let from = match old.vault() {
        Err(error) if is_denied(&error) => {
            std::fs::remove_dir_all(state.path(FOLDER))?;
            bail!(
                "this device may no longer use {}, so any history that is left there stays",
                former.vault
            )
        }
        opened => opened?,
    };

    // A backup that was running may end in the old vault meanwhile.
    while let copied @ [_, ..] =
        &copy((&from, &former), (&to, &own), &mut moved.left, progress)?[..]
    {
        for (_, copy) in copied {
            backup::wait_until_safe(&to, *copy)?;
        }
        let originals =
            copied.iter().map(|(name, _)| ObjectId { kind: Kind::Snapshot, name: *name });
        from.remote.remove(&originals.collect::<Vec<_>>())?;
        moved.snapshots += copied.len() as u64;
    }
    let prune = Prune::THOROUGH;
    match Fetch::during(&old.state, &from.gateway, |id| prune.run(&from, id, progress)) {
        Err(error) if error.is::<prune::Incomplete>() => {
            device.listener.note(&format!(
                "warning: its files stay in {} until that is pruned: {error}",
                former.vault
            ));
        }
        outcome => drop(outcome?),
    }
    let heir = SecretKey::from_seed(&heir.0).public();
    // The gateway hangs up on a revoked device, which may be before its answer is out.
    let ended = from.gateway.order(&Request::GiveWay { heir, is_done: true });
    ended.or_else(|error| if is_denied(&error) { Ok(()) } else { Err(error) })?;
    drop(from);
    std::fs::remove_dir_all(state.path(FOLDER))?;
    activity::request_backup(state)?;
    Ok(moved)
}

fn is_denied(error: &anyhow::Error) -> bool {
    store::reason(error) == Some(Reason::Denied)
}

fn own_snapshots(vault: &HomeVault, pairing: &Pairing) -> Result<Vec<Listed>> {
    let mut all = snapshot::list(vault)?;
    all.retain(|it| it.maker().1 == Some(pairing.key().public()));
    Ok(all)
}

/// Each of the device's snapshots that has a whole copy now, with that. The others are `left`.
fn copy(
    (from, former): (&HomeVault, &Pairing),
    (to, own): (&HomeVault, &Pairing),
    left: &mut Vec<ObjectName>,
    progress: &dyn Progress,
) -> Result<Vec<(ObjectName, ObjectName)>> {
    let listed = own_snapshots(from, former)?;
    *left = listed.iter().map(Listed::id).collect();
    let source = Source::with_key(Box::new(GatewayStore(from.gateway.clone())), &former.vault_key)?;
    let mut originals = Original::all(&source, &mut Vec::new())?;
    originals.retain(|it| left.contains(&it.id));

    let (there, mut import, mut copied) =
        (snapshot::list(to)?, Import::new(&source, to), Vec::new());
    import.device = Some(own.key().public());
    for (at, original) in originals.iter().enumerate() {
        let (copy, summary) = match original.copy_in(&there) {
            Some(copy) => (copy.id(), copy.readable()?.summary),
            None => match import.one(original, &originals[..at], progress) {
                Err(error) if error.is::<Damaged>() => continue,
                imported => imported.map(|it| (it.id, it.summary))?,
            },
        };
        let its = snapshot::by_name(&listed, original.id)?;
        if its.state.label.is_some() {
            its.label.save(to, copy)?;
        }
        if summary.left_out == original.snapshot.summary.left_out {
            left.retain(|it| *it != original.id);
            copied.push((original.id, copy));
        }
    }
    Ok(copied)
}

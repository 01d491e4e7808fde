//! Taking an object in: wait for room, check it against its name, sync it, record it.

use std::io::Write;

use anyhow::{Context, Result, bail};
use porch_core::{
    ids::{Hash, Kind, ObjectId, PublicKey, Stamp},
    limits,
    manifest::{Fact, Fate, Piece},
    units,
    vaults::{DeviceVault, is_restics},
};
use porch_host::{
    clock::Now,
    disk::blocking,
    transfer::{self, refuse},
};
use porch_store::durable::Draft;
use porch_wire::{lan::Terms, refusal::Reason};
use rusqlite::Connection;
use sha2::{Digest, Sha256};
use tokio::io::AsyncRead;

use super::{
    read::Reader,
    room::{Reservation, Wish},
};
use crate::{
    state::Owner,
    tables::{
        leases, needs, notes,
        objects::{self, Object},
        restic, trash,
    },
};

/// An object that a client wants to store.
#[derive(Debug, Clone)]
pub struct Upload {
    pub vault: String,
    pub object: ObjectId,
    pub len: u64,
    pub terms: Terms,
    pub device: Option<PublicKey>,
}

/// An upload's bytes, checked against its name and synced, but not yet in the vault.
pub struct Received {
    draft: Draft,
    hash: [u8; 32],
    /// The last of them.
    pub(super) last: [u8; 4],
    _room: Reservation,
}

impl Upload {
    /// The object's stamp if the vault has it already, so that its bytes need not be sent.
    pub fn stored(&self, owner: &Owner) -> Result<Option<Stamp>> {
        let known = owner.host.read(|db| self.readable(db))?;
        let same = |known: &Object| {
            !known.trashed && known.len == self.len && self.object.kind != Kind::Config
        };
        Ok(known.filter(same).map(|known| known.stamp))
    }

    /// Refuses what no waiting would let in.
    pub fn check(&self, owner: &Owner) -> Result<()> {
        let limit = match self.object.kind {
            Kind::Config if self.object != ObjectId::CONFIG && !is_restics(&self.vault) => {
                bail!(refuse(Reason::Invalid, "a config has no name"))
            }
            Kind::Config => limits::CONFIG_OBJECT_BYTES_MAX,
            _ => limits::OBJECT_BYTES_MAX,
        };
        if self.len > limit {
            bail!(refuse(
                Reason::Invalid,
                format!("{} is over the limit of {}", self.object, units::size(limit))
            ));
        }
        if let Some(why) = owner.shut_out() {
            bail!(refuse(Reason::Denied, why));
        }
        self.check_quota(owner)
    }

    /// The trash does not count, and a prune may go over, so that a full vault can always be thinned.
    fn check_quota(&self, owner: &Owner) -> Result<()> {
        let quotas = owner.host.devices().vault_quotas();
        let Some((vault, &quota)) =
            DeviceVault::of(&self.vault).and_then(|it| quotas.get_key_value(&it))
        else {
            return Ok(());
        };
        let (_, _, bytes) = owner.host.read(|db| restic::sum_up(db, &self.vault))?;
        let may_go_over = self.object.kind != Kind::Pack && self.len <= limits::PACK_BYTES_MAX;
        if bytes + self.len > quota && !may_go_over && !self.is_prunes(owner)? {
            let message = format!(
                "{vault} has reached its quota of {}; free some space with `porch forget`, or ask for more",
                units::size(quota)
            );
            bail!(refuse(Reason::Full, message));
        }
        Ok(())
    }

    /// Checks the upload, and waits until the buffer has room.
    pub async fn room(&self, owner: &Owner) -> Result<Reservation> {
        self.check(owner)?;
        super::opened(owner).await?;
        self.wish(owner)?.room(owner).await
    }

    /// What it asks of the buffer.
    pub(super) fn wish(&self, owner: &Owner) -> Result<Wish<'_>> {
        let (Terms { pinned, lease, .. }, is_prunes) = (&self.terms, self.is_prunes(owner)?);
        // What lets a prune delete must not wait for the room that the prune is to make.
        let makes_room = self.object.kind == Kind::Index || (*pinned && is_prunes);
        Ok(Wish { vault: &self.vault, lease: *lease, len: self.len, is_prunes, makes_room })
    }

    /// Whether a device's prune sends it.
    pub fn is_prunes(&self, owner: &Owner) -> Result<bool> {
        self.terms
            .lease
            .map_or(Ok(false), |lease| owner.host.read(|db| leases::is_prune(db, lease)))
    }

    /// Receives the object's bytes. Once they are checked and on the disk, it gives its stamp.
    pub async fn receive(
        &self,
        owner: &Owner,
        room: Reservation,
        from: &mut (impl AsyncRead + Unpin),
    ) -> Result<Stamp> {
        self.keep(owner, self.take(owner, room, from).await?).await
    }

    /// The first half of [`Self::receive`], which changes no vault.
    pub async fn take(
        &self,
        owner: &Owner,
        _room: Reservation,
        from: &mut (impl AsyncRead + Unpin),
    ) -> Result<Received> {
        let (mut draft, mut hasher) = (blocking(|| owner.host.storage().draft())?, Sha256::new());
        let mut last = [0; 4];
        let keep = |bytes: &[u8]| {
            for byte in &bytes[bytes.len().saturating_sub(4)..] {
                last = [last[1], last[2], last[3], *byte];
            }
            hasher.update(bytes);
            draft.write_all(bytes)
        };
        transfer::receive(from, self.len, keep).await?;
        let hash: [u8; 32] = hasher.finalize().into();
        if self.object != ObjectId::CONFIG && hash != self.object.name.0 {
            bail!(refuse(Reason::Damaged, format!("{} does not match its name", self.object)));
        }
        // Synced before the catalogue is locked, which leaves only the renaming for then.
        blocking(|| draft.sync())?;
        Ok(Received { draft, hash, last, _room })
    }

    /// The second half.
    pub async fn keep(&self, owner: &Owner, received: Received) -> Result<Stamp> {
        let Received { draft, hash, _room, .. } = received;
        if self.object == ObjectId::CONFIG {
            self.check_config(owner, hash).await?;
        }
        owner.intake.note_change();
        self.note_progress(owner)?;
        let mut stamp = Stamp::default();
        owner.host.write_with_file(|db, now| {
            if self.object == ObjectId::CONFIG && self.readable(db)?.is_none() {
                objects::set_config_hash(db, &self.vault, Hash(hash))?;
            }
            self.record(owner, db, draft, now).map(|stored| stamp = stored)
        })?;
        Ok(stamp)
    }

    /// restic announces nothing, so its backup ends with its snapshot.
    fn note_progress(&self, owner: &Owner) -> Result<()> {
        let source = (self.vault.clone(), self.device);
        match self.object.kind {
            Kind::Pack if !self.is_prunes(owner)? => {
                owner.intake.note_handover(source, |handover| handover.bytes += self.len);
            }
            Kind::Snapshot if self.device.is_none() => owner.intake.end_handover(&source),
            _ => {}
        }
        Ok(())
    }

    /// A vault has one config for life; replacing it would orphan all its data.
    async fn check_config(&self, owner: &Owner, hash: [u8; 32]) -> Result<()> {
        let Some(known) = owner.host.read(|db| self.readable(db))? else { return Ok(()) };
        let (mut reader, mut hasher) = (Reader::new(known, 0, None)?, Sha256::new());
        while let Some(bytes) = reader.next(owner).await? {
            hasher.update(bytes);
        }
        if hasher.finalize() != hash {
            bail!(refuse(Reason::Stale, "the vault has another config already"));
        }
        Ok(())
    }

    fn record(&self, owner: &Owner, db: &Connection, draft: Draft, now: Now) -> Result<Stamp> {
        if is_restics(&self.vault) && restic::is_deleted(db, &self.vault)? {
            bail!(refuse(Reason::Denied, format!("the vault {} was deleted", self.vault)));
        }
        self.terms.lease.map(|lease| leases::renew(db, lease, now.hour)).transpose()?;
        let known = objects::find(db, &self.vault, self.object)?;
        let needs = match (self.object.kind, &known, &self.terms.needs) {
            (Kind::Snapshot, None, Some(named)) => Some(named.clone()),
            (Kind::Snapshot, None, None) => Some(needs::assume(db, &self.vault, self.terms.lease)?),
            _ => None,
        };
        for named in self.terms.needs.iter().chain(&self.terms.originals) {
            needs::check_within(db, &self.vault, named)?;
        }
        self.terms.needs.as_ref().map(|named| needs::check(db, named, now)).transpose()?;
        let path = owner.files.object_path(&self.vault, self.object);
        match known {
            Some(known) if self.readable(db)?.is_some() => self.revive(db, &known, now)?,
            Some(known) if self.object != ObjectId::CONFIG => {
                draft.commit(&path)?;
                owner.files.trust(&path)?;
                objects::unseal(db, &known)?;
                self.revive(db, &known, now)?;
            }
            lost_config => {
                draft.commit(&path)?;
                owner.files.trust(&path)?;
                lost_config.map(|lost| trash::apply(db, &lost, Fate::Purged, now)).transpose()?;
                self.add(db, now)?;
            }
        }
        let stored =
            objects::find(db, &self.vault, self.object)?.context("an object's row vanished")?;
        needs.map(|needs| needs::record(db, &stored, &needs, now)).transpose()?;
        Ok(stored.stamp)
    }

    fn add(&self, db: &Connection, now: Now) -> Result<()> {
        let (object, vault) = (self.object, self.vault.clone());
        if notes::fate(db, &vault, object)?.0 != Fate::Live {
            notes::write(db, now.stamp, Fact::Object { vault, object, fate: Fate::Live })?;
        }
        let (pinned, device) = (self.terms.pinned || object.kind != Kind::Pack, self.device);
        let piece = Piece {
            object,
            object_len: self.len,
            part: 0,
            at: 0,
            stamp: now.stamp,
            stored: now.unix,
            pinned,
            device,
        };
        let originals =
            self.terms.originals.as_ref().filter(|it| object.kind == Kind::Pack && !it.is_empty());
        let row = objects::add(db, &self.vault, &piece, true)?;
        objects::note_arrival(db, row, self.terms.lease, originals)
    }

    fn revive(&self, db: &Connection, known: &Object, now: Now) -> Result<()> {
        if known.trashed { trash::revive(db, known, now) } else { Ok(()) }
    }

    fn readable(&self, db: &Connection) -> Result<Option<Object>> {
        match objects::find(db, &self.vault, self.object)? {
            Some(known) if !objects::is_lost(db, &known)? => Ok(Some(known)),
            _ => Ok(None),
        }
    }
}

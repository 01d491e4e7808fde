//! Reading a copy's listing, and making the catalogue agree.
//!
//! This notices what is missing there. If another catalogue wrote the copy's checkpoint, it also takes
//! in what only the copy has, as after a fire.

use std::collections::BTreeMap;

use anyhow::Result;
use porch_core::{
    ids::{Hash, Kind, ObjectId, Stamp},
    limits,
    manifest::{Fact, Fate, Piece},
    vaults::DeviceVault,
};
use porch_host::{Host, clock::Now};
use porch_places::{Fault, Place};
use porch_wire::facts::handle;
use rusqlite::Connection;
use sha2::{Digest, Sha256};

use super::checkpoint::{self, Checkpoint, Described};
use crate::{
    state::{Owner, copies::Tended},
    tables::{
        copies::{self, Key},
        coverage::Coverage,
        import, needs, notes,
        objects::{self, OWN_VAULT, Object},
        restic, review,
        sets::{self, Record, Sets},
    },
    vault::{copied, logins},
};

/// As the hour at which something that was only listed was checked: it is read back first.
const NEVER: i64 = -1;

/// What a copy has.
#[derive(Default)]
struct Listing {
    lengths: BTreeMap<Key, u64>,
    /// The hash of each vault's config.
    configs: BTreeMap<String, Hash>,
}

async fn list(place: &dyn Place) -> Result<Listing> {
    let mut listing = Listing::default();
    let mut note = |path: &str, len: u64| {
        let within =
            path.strip_prefix(copied::VAULTS).and_then(|it| it.strip_prefix('/')?.split_once('/'));
        let (vault, inner) = within
            .filter(|it| logins::check_name(it.0).is_ok() || DeviceVault::of(it.0).is_some())
            .unwrap_or((OWN_VAULT, path));
        let key = ObjectId::at_path(inner).map(|id| (vault.to_owned(), id));
        let key = key.filter(|key| copied::path(key) == path && len <= limits::OBJECT_BYTES_MAX);
        listing.lengths.extend(key.map(|key| (key, len)));
    };
    // The reverse of the order in which they are written, so that nothing listed lacks what it needs.
    for folder in [Kind::Snapshot, Kind::Index, Kind::Pack, Kind::Key]
        .map(Kind::folder)
        .into_iter()
        .chain([copied::VAULTS])
    {
        place.list(folder, &mut note).await?;
    }
    let others = listing.lengths.keys().filter(|key| key.1 == ObjectId::CONFIG).cloned();
    for key in others.chain([(OWN_VAULT.to_owned(), ObjectId::CONFIG)]).collect::<Vec<_>>() {
        let start = Some(0..limits::CONFIG_OBJECT_BYTES_MAX);
        if let Some(bytes) = porch_places::read(place, &copied::path(&key), start, u64::MAX).await?
        {
            listing.configs.insert(key.0.clone(), Hash(Sha256::digest(&bytes).into()));
            listing.lengths.insert(key, bytes.len() as u64);
        }
    }
    Ok(listing)
}

/// Does that, and makes the copy one that can be read from.
pub async fn run(owner: &Owner, tended: &Tended) -> Result<()> {
    let (place, id, identity) = (tended.place()?, tended.copy.id, owner.host.identity());
    place.top().await?;
    let found = checkpoint::read(place, &identity.stripe_key).await?;
    let writer = found.as_ref().and_then(|it| it.writer(identity.home()));
    if writer.is_some_and(|it| it.supersedes(&identity.certificate)) {
        return Err(Fault::Refused.because("this home was recovered on another gateway, which updates that copy now; pair your devices with that one"));
    }
    let listing = list(place).await?;
    found.iter().for_each(|it| owner.host.observe(it.stamp));
    owner.host.write(|db, now| {
        let record = copies::record(db, id)?;
        let is_ours = found.as_ref().is_some_and(|it| it.stamp == record.told && !it.is_partial);
        copies::change(db, id, |record| {
            if !record.is_surveyed {
                (record.worked, record.sampled) = (now.hour, now.hour);
            }
            (record.is_surveyed, record.is_at_hand, record.heard) = (true, true, now.hour);
            record.is_outside = tended.copy.is_outside;
            if !is_ours {
                (record.mark, record.base, record.told) = (None, None, Stamp::default());
            }
        })?;
        let none = Checkpoint { is_partial: true, ..Checkpoint::default() };
        let foreign =
            found.as_ref().or((!record.is_surveyed).then_some(&none)).filter(|_| !is_ours);
        let merge = Merge {
            host: &owner.host,
            db,
            id,
            listing,
            foreign,
            epoch: writer.map_or(0, |it| it.epoch),
            now,
        };
        merge.run()?;
        if foreign.is_some() && owner.host.is_recovered() {
            needs::assume_for_strays(db, owner.host.now())?;
        }
        for vault in objects::vaults(db)? {
            copies::mark_whole(db, id, &vault)?;
        }
        copies::sum_up(db, id)
    })?;
    owner.note_news();
    Ok(())
}

struct Merge<'a> {
    host: &'a Host,
    db: &'a Connection,
    id: Hash,
    listing: Listing,
    /// The checkpoint, if this catalogue did not write it, and the epoch of the gateway that did.
    foreign: Option<&'a Checkpoint>,
    epoch: u16,
    now: Now,
}

impl Merge<'_> {
    fn run(mut self) -> Result<()> {
        let (db, mut new) = (self.db, std::mem::take(&mut self.listing.lengths));
        let are_stamps_alike = self.foreign.is_some() && self.are_stamps_alike(&new)?;
        for (key, len) in copies::known(db, self.id)? {
            match new.remove(&key) {
                Some(listed) if listed == len => {}
                _ => copies::condemn(db, self.id, &key)?,
            }
        }
        // A gateway cannot speak for its successors.
        for note in
            self.foreign.iter().flat_map(|it| &it.notes).filter(|it| it.stamp.epoch() <= self.epoch)
        {
            match &note.fact {
                Fact::Retired { .. } => {}
                Fact::Value { key, .. } if sets::is_about_one(key) && !are_stamps_alike => {}
                _ => import::learn(db, note, None, self.now)?,
            }
        }
        let mut behind = Vec::new();
        for (key, len) in new {
            let taken = self.take_in(&key, len)?;
            behind.extend(
                taken.filter(|it| {
                    self.foreign.is_some_and(|found| found.behind.contains(&it.stamp))
                }),
            );
        }
        behind.iter().try_for_each(|snapshot| self.rest_on_all(snapshot))
    }

    fn described(&self, (vault, id): &Key) -> Option<Described> {
        let found = self.foreign?.objects.get(vault)?.get(&handle(id.name)).copied();
        found.filter(|it| it.0.epoch() <= self.epoch && i64::try_from(it.2).is_ok())
    }

    /// A catalogue that was rebuilt from its files has numbered them anew, so no need set means the same.
    fn are_stamps_alike(&self, listed: &BTreeMap<Key, u64>) -> Result<bool> {
        for key in listed.keys().filter(|key| key.1.kind != Kind::Config) {
            if let Some((known, described)) =
                objects::find(self.db, &key.0, key.1)?.zip(self.described(key))
                && known.stamp != described.0
            {
                return Ok(false);
            }
        }
        Ok(true)
    }

    /// Records a file that the copy was not known to have. Gives its object, if that is new.
    fn take_in(&self, key @ (vault, id): &Key, len: u64) -> Result<Option<Object>> {
        let (db, now) = (self.db, self.now);
        let add = |row: i64| copies::add(db, self.id, key, (row, len), NEVER, now.hour);
        let config = self.listing.configs.get(vault).filter(|_| id.kind == Kind::Config);
        let current = config.map(|_| restic::config(db, vault)).transpose()?.flatten();
        if let Some(known) = current.or(objects::find(db, vault, *id)?) {
            let is_same =
                config.is_none() || objects::hash(db, &known)?.is_none_or(|it| Some(&it) == config);
            let is_sound = is_same && known.len == len && !copies::is_unsound(db, self.id, key)?;
            return if is_sound { add(known.row).map(|()| None) } else { Ok(None) };
        }
        let (fate, said) = notes::fate(db, vault, *id)?;
        if fate == Fate::Purged && import::is_own(said, now) {
            return add(0).map(|()| None);
        }
        // Somebody else has put it there.
        let Some(checkpoint) = self.foreign else { return Ok(None) };
        let described = self.described(key);
        let is_left_out = described.is_none()
            && !checkpoint.is_partial
            && !matches!(id.kind, Kind::Config | Kind::Key);
        let fresh = || Described(self.host.now().stamp, id.kind != Kind::Pack, now.unix, None);
        let Described(stamp, pinned, stored, device) = described.unwrap_or_else(fresh);
        let piece =
            Piece { object: *id, object_len: len, part: 0, at: 0, stamp, stored, pinned, device };
        let taken = import::from_copy(db, vault, &piece, is_left_out, now)?;
        config.map(|hash| objects::set_config_hash(db, vault, *hash)).transpose()?;
        taken.as_ref().map(|it| add(it.row)).transpose()?;
        Ok(taken)
    }

    /// Gives a snapshot all that the copy has of its vault as its need set.
    fn rest_on_all(&self, snapshot: &Object) -> Result<()> {
        let (db, now) = (self.db, self.now.stamp);
        let has = copies::contents(db, self.id, &snapshot.vault)?;
        let entries = Coverage::of(db, &snapshot.vault, &has)?.entries.into_iter();
        let all = entries
            .filter(|it| has.contains(&it.row) && matches!(it.kind, Kind::Pack | Kind::Index));
        let current = Sets::default().make(db, &all.map(|it| it.stamp).collect(), now)?;
        Record { since: now, current, former: None }.write(db, snapshot.stamp, now)?;
        review::ask_for(db)
    }
}

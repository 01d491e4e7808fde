//! What a copy knows of its home, so that the phrase brings the home back from it.
//!
//! Each gateway writes two files of its own: a full checkpoint, and the changes since. It writes a new
//! full one when the changes that it has sent outweigh that.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail, ensure};
use porch_circle::Circle;
use porch_core::{
    cbor,
    ids::{Hash, HomeId, PublicKey, Stamp},
    keys::{Nonce, Sealed, StripeKey},
    limits,
    manifest::Note,
    roster::{Entry, Home},
    signed::Certificate,
};
use porch_places::Place;
use porch_wire::facts::handle;
use serde::{Deserialize, Serialize};

use crate::{
    state::{Owner, copies::Tended},
    tables::{
        checkpoint,
        copies::{self, Mark},
        objects,
    },
};

const FOLDER: &str = "porch";
const FILES: [&str; 2] = ["checkpoint", "changes"];
const MAGIC: &[u8; 8] = b"porchcpy";
const VERSION: u16 = 1;

/// An object's stamp, whether the gateway keeps it at hand, when it was stored, and by which device.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Described(pub Stamp, pub bool, pub u64, pub Option<PublicKey>);

/// The catalogue, as far as a copy needs it.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Checkpoint {
    pub(super) stamp: Stamp,
    /// The copy's name, and whether it is outside the house.
    pub name: String,
    pub is_outside: bool,
    pub(super) roster: Vec<Entry>,
    pub(super) notes: Vec<Note>,
    /// For each vault, by the start of their names. The copy need not have them yet.
    pub(super) objects: BTreeMap<String, BTreeMap<u64, Described>>,
    /// The snapshots that are whole there only with what a prune has since removed.
    pub(super) behind: Vec<Stamp>,
    /// Only the changes could be read, so what it lacks was not purged.
    #[serde(skip)]
    pub(super) is_partial: bool,
}

impl Checkpoint {
    /// The homes of the circle, this one among them.
    pub fn homes(&self) -> Vec<Home> {
        self.roster.iter().filter_map(|entry| Home::open(entry.clone()).ok()).collect()
    }

    /// The gateway that wrote it. Only the phrase can have signed that.
    pub(super) fn writer(&self, home: HomeId) -> Option<Certificate> {
        self.homes().into_iter().find(|it| it.id() == home).map(|it| it.certificate)
    }

    fn open(bytes: &[u8], key: &StripeKey) -> Result<Option<Self>> {
        let Some((version, rest)) = bytes.strip_prefix(MAGIC).and_then(<[u8]>::split_first_chunk)
        else {
            return Ok(None);
        };
        let (version, plain) = (u16::from_be_bytes(*version), rest.split_first_chunk());
        let plain = plain.and_then(|(nonce, sealed)| key.unseal(Sealed::Checkpoint, nonce, sealed));
        if version > VERSION && plain.is_some() {
            bail!(
                "the copy's checkpoint has format version {version}, made by a newer Porch; upgrade Porch"
            );
        }
        Ok(plain.and_then(|plain| cbor::decode(&plain).ok()))
    }

    fn seal(&self, key: &StripeKey, nonce: Nonce) -> Vec<u8> {
        [
            &MAGIC[..],
            &VERSION.to_be_bytes(),
            &nonce,
            &key.seal(Sealed::Checkpoint, &nonce, &cbor::encode(self)),
        ]
        .concat()
    }

    /// The two as one. The later speaks for the home.
    fn with(self, other: Self) -> Self {
        let (mut later, earlier) =
            if self.stamp > other.stamp { (self, other) } else { (other, self) };
        later.notes.extend(earlier.notes);
        for (vault, mut objects) in earlier.objects {
            let known = later.objects.entry(vault).or_default();
            objects.append(known);
            *known = objects;
        }
        later
    }
}

fn paths(epoch: u16) -> [String; 2] {
    FILES.map(|name| format!("{FOLDER}/{name}-{epoch}"))
}

/// The epochs of the gateways that have written one in a place.
pub async fn epochs(place: &dyn Place) -> Result<BTreeSet<u16>> {
    let mut epochs = BTreeSet::new();
    let mut note = |path: &str, _| {
        epochs.extend(path.rsplit_once('-').and_then(|it| it.1.parse::<u16>().ok()))
    };
    place.list(FOLDER, &mut note).await.map(|()| epochs)
}

/// That of the last gateway whose files `key` opens.
pub async fn read(place: &dyn Place, key: &StripeKey) -> Result<Option<Checkpoint>> {
    for epoch in epochs(place).await?.into_iter().rev() {
        let mut both = [None, None];
        for (path, found) in paths(epoch).iter().zip(&mut both) {
            let bytes = porch_places::read(place, path, None, limits::CHECKPOINT_BYTES_MAX).await?;
            *found = Checkpoint::open(&bytes.unwrap_or_default(), key)?;
        }
        match both {
            [Some(full), changes] => return Ok(Some(full.with(changes.unwrap_or_default()))),
            [None, Some(changes)] => return Ok(Some(Checkpoint { is_partial: true, ..changes })),
            [None, None] => {}
        }
    }
    Ok(None)
}

fn roster(circle: &Circle) -> Vec<Entry> {
    circle.roster(|roster| roster.homes().map(|home| home.entry.clone()).collect())
}

/// How the catalogue stands now.
pub(crate) fn mark(owner: &Owner) -> Result<Mark> {
    let roster = Hash::of(&cbor::encode(&roster(&owner.circle)));
    owner.host.read(|db| copies::mark(db, roster))
}

/// Brings a copy's up to date, and tells how the catalogue stood for it.
pub(super) async fn write(owner: &Owner, tended: &Tended) -> Result<Mark> {
    let (id, identity, roster) = (tended.copy.id, owner.host.identity(), roster(&owner.circle));
    let made = owner.host.read(|db| {
        let (record, mark) =
            (copies::record(db, id)?, copies::mark(db, Hash::of(&cbor::encode(&roster)))?);
        let mut behind = Vec::new();
        for vault in objects::vaults(db)? {
            behind.extend(copies::behind(db, id, &vault, true)?);
        }
        if record.mark == Some((mark, behind.clone())) {
            return Ok((mark, None));
        }
        let base = record.base.filter(|(_, bytes_left)| *bytes_left > 0);
        let since = base.map(|(mark, _)| mark).unwrap_or_default();
        let (name, is_outside) = (tended.name.clone(), tended.copy.is_outside);
        let notes = checkpoint::for_a_copy(db, since.note)?;
        let mut made = Checkpoint {
            stamp: owner.host.now().stamp,
            name,
            is_outside,
            roster,
            notes,
            behind,
            ..Checkpoint::default()
        };
        objects::each_after(db, since.object, |it| {
            let described = Described(it.stamp, it.pinned, it.stored, it.piece(0, 0).device);
            made.objects.entry(it.vault).or_default().insert(handle(it.id.name), described);
        })?;
        Ok((mark, Some((made, base))))
    })?;
    let (mark, Some((made, base))) = made else { return Ok(made.0) };
    let (bytes, epoch) =
        (made.seal(&identity.stripe_key, owner.host.dice().roll()), identity.certificate.epoch);
    let len = bytes.len() as u64;
    ensure!(
        len <= limits::CHECKPOINT_BYTES_MAX,
        "the vaults have too many objects for a copy; forget some snapshots, and prune"
    );
    let place = tended.place()?;
    porch_places::write(place, &paths(epoch)[usize::from(base.is_some())], bytes).await?;
    owner.host.write(|db, _| {
        copies::change(db, id, |record| {
            (record.told, record.mark) = (made.stamp, Some((mark, made.behind)));
            record.base =
                Some(base.map_or((mark, len), |(mark, left)| (mark, left.saturating_sub(len))));
        })
    })?;
    Ok(mark)
}

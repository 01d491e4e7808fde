//! Reading an object: from its own file, from its stripes, which are fetched if need be, or from a copy.

use std::fs::File;

use anyhow::{Result, bail};
use porch_core::{
    ids::{Hash, ObjectId},
    limits, manifest,
};
use porch_host::{
    claims::Claim,
    disk::{self, blocking},
    transfer::{CHUNK_BYTES, refuse},
};
use porch_store::{durable, system::FileExt};
use porch_wire::refusal::Reason;
use rusqlite::Connection;

use crate::{
    holders::reach,
    state::{Owner, demand::Need},
    stripe_file::StripeFile,
    tables::{
        copies,
        objects::{self, Object},
        series,
        stripes::{Stripe, StripeRow},
    },
};

/// A range of an object, read in order.
pub struct Reader {
    object: Object,
    position: u64,
    end: u64,
    need: Need,
    source: Option<Source>,
}

enum Source {
    Loose(File),
    /// Friends cannot give it now. It has yet to be fetched.
    Copy,
    /// One part of the object, and where it starts in the stripe.
    Stripe {
        file: Box<StripeFile>,
        part: u16,
        at: u32,
    },
}

impl Reader {
    /// Reads `len` bytes, or all the rest, from `offset`. The object may be in the trash, since a
    /// prune may have put it there after its reader looked it up.
    pub fn open(
        owner: &Owner,
        vault: &str,
        id: ObjectId,
        offset: u64,
        len: Option<u64>,
    ) -> Result<Self> {
        match owner.host.read(|db| objects::find(db, vault, id))? {
            Some(object) => Self::new(object, offset, len),
            None => Err(refuse(Reason::NotFound, format!("the vault has no {id}"))),
        }
    }

    /// The same for an object that is already looked up.
    pub fn new(object: Object, offset: u64, len: Option<u64>) -> Result<Self> {
        let end = len.map_or(object.len, |len| offset.saturating_add(len));
        if offset > end || end > object.len {
            bail!(refuse(Reason::Invalid, format!("{} has only {} bytes", object.id, object.len)));
        }
        Ok(Self { object, position: offset, end, need: Need::Reader, source: None })
    }

    /// Lets the fetches of people who are waiting go first.
    pub fn in_background(self) -> Self {
        Self { need: Need::Background, ..self }
    }

    /// Bytes still to be read.
    pub fn remaining(&self) -> u64 {
        self.end - self.position
    }

    /// A way to ask whom the reader's first bytes wait for.
    pub fn waiting<'a>(&self, owner: &'a Owner) -> impl Fn() -> String + use<'a> {
        let (object, part) = (self.object.row, self.part());
        move || {
            let stripe = owner.host.read(|db| objects::locate(db, object, part)).ok().flatten();
            let why = stripe.and_then(|(stripe, _)| reach::waiting(owner, &stripe).ok().flatten());
            why.unwrap_or_else(|| porch_wire::lan::Wait::Fetching.into())
        }
    }

    /// Waits until the next bytes are on the gateway.
    pub async fn ready(&mut self, owner: &Owner) -> Result<()> {
        match self.source {
            _ if self.remaining() == 0 => {}
            Some(Source::Loose(_)) => {}
            Some(Source::Stripe { part, .. }) if part == self.part() => {}
            _ => {
                self.source = None;
                while self.source.is_none() {
                    let mut lease = None;
                    self.source =
                        match owner.host.until(|| self.find_source(owner, &mut lease)).await? {
                            Source::Copy => {
                                super::copied::open(owner, &self.object).await?.map(Source::Loose)
                            }
                            source => Some(source),
                        };
                }
            }
        }
        Ok(())
    }

    /// The next bytes, or `None` at the end.
    pub async fn next(&mut self, owner: &Owner) -> Result<Option<Vec<u8>>> {
        self.ready(owner).await?;
        let Some(source) = self.source.as_ref().filter(|_| self.remaining() > 0) else {
            return Ok(None);
        };
        let in_part = self.position % limits::STRIPE_BYTES_MAX;
        let len = self.remaining().min(CHUNK_BYTES).min(limits::STRIPE_BYTES_MAX - in_part);
        let mut bytes = vec![0; len as usize];
        blocking(|| match source {
            Source::Loose(file) => file.read_exact_at(&mut bytes, self.position),
            Source::Copy => Err(std::io::ErrorKind::NotFound.into()),
            Source::Stripe { file, at, .. } => {
                let offset = at + in_part as u32;
                file.read_at(offset, &mut bytes)?;
                owner.host.identity().stripe_key.apply(&file.manifest.nonce, offset, &mut bytes);
                Ok(())
            }
        })?;
        self.position += len;
        Ok(Some(bytes))
    }

    fn part(&self) -> u16 {
        (self.position / limits::STRIPE_BYTES_MAX)
            .min((manifest::parts(self.object.len) - 1).into()) as u16
    }

    fn find_source(
        &self,
        owner: &Owner,
        lease: &mut Option<(StripeRow, Claim<(Need, StripeRow)>)>,
    ) -> Result<Option<Source>> {
        let (id, part) = (self.object.id, self.part());
        let Some(object) = owner.host.read(|db| objects::find(db, &self.object.vault, id))? else {
            bail!(refuse(Reason::NotFound, format!("the vault has no {id}")));
        };
        if object.loose {
            let hash = owner.host.read(|db| objects::hash(db, &object))?;
            let file = blocking(|| open_loose(owner, &object, hash))?;
            if file.is_none() {
                write_off(owner, &object)?;
            }
            return Ok(file.map(Source::Loose));
        }
        match owner.host.read(|db| objects::locate(db, object.row, part))? {
            Some((stripe, at)) if stripe.is_local() => {
                owner.demand.note_read(stripe.row, self.need);
                Ok(super::stripe::open(owner, &stripe)?.map(|file| Source::Stripe {
                    file: Box::new(file),
                    part,
                    at,
                }))
            }
            found
                if owner.host.read(|db| {
                    is_left_to_a_copy(owner, db, &object, found.as_ref().map(|it| &it.0))
                })? =>
            {
                Ok(Some(Source::Copy))
            }
            Some((stripe, _)) if stripe.placed >= stripe.code.k => {
                if lease.as_ref().is_none_or(|(row, _)| *row != stripe.row) {
                    *lease = Some((stripe.row, owner.demand.lease(stripe.row, self.need)));
                }
                Ok(None)
            }
            _ => Err(refuse(
                Reason::Lost,
                format!(
                    "too few blocks of {id} are left; `porch-gateway status` shows which homes are missing"
                ),
            )),
        }
    }
}

/// Whether an object can be read from a copy, and not from the `stripe` that has it.
pub(crate) fn is_left_to_a_copy(
    owner: &Owner,
    db: &Connection,
    object: &Object,
    stripe: Option<&Stripe>,
) -> Result<bool> {
    let is_in_reach =
        |it: &Stripe| Ok(it.is_local() || it.is_readable() && reach::is_in_reach(owner, db, it)?);
    Ok(copies::has_any(db, object.row)? && !stripe.map_or(anyhow::Ok(false), is_in_reach)?)
}

fn open_loose(owner: &Owner, object: &Object, hash: Option<Hash>) -> Result<Option<File>> {
    let is_sound = |file: &File| {
        let is_whole = file.metadata()?.len() == object.len;
        Ok(is_whole && (hash.is_none() || hash == Some(Hash(disk::sha256(file)?))))
    };
    owner.files.open_sound(&owner.files.object_path(&object.vault, object.id), is_sound)
}

/// Gives up an object's own file if it is missing or damaged. A sealed object is then fetched from
/// its stripes; an unsealed one is lost, unless a copy has it.
pub(crate) fn write_off(owner: &Owner, object: &Object) -> Result<()> {
    owner.host.write(|db, now| {
        // Files come and go under the catalogue's lock, so only here is the finding certain.
        let Some(object) =
            objects::find(db, &object.vault, object.id)?.filter(|object| object.loose)
        else {
            return Ok(());
        };
        if open_loose(owner, &object, objects::hash(db, &object)?)?.is_some() {
            return Ok(());
        }
        tracing::error!("the gateway's copy of {} is damaged or missing", object.id);
        let path = owner.files.object_path(&object.vault, object.id);
        if object.sealed {
            durable::remove(&path)?;
            objects::set_loose(db, object.row, false)
        } else if !copies::holding(db, object.row)?.is_empty() {
            owner.files.set_aside(&path)?;
            objects::set_taken(db, object.row)
        } else {
            owner.files.set_aside(&path)?;
            series::skip_for(db, &object, now)
        }
    })
}

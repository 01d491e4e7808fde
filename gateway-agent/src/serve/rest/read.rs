//! Listing and reading objects.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Result, bail};
use axum::{
    body::Body,
    http::{HeaderMap, header},
    response::{IntoResponse, Response},
};
use futures::stream;
use porch_core::{
    ids::{Kind, ObjectId, ObjectName},
    limits::STRIPE_BYTES_MAX,
};
use porch_wire::refusal::Reason;

use super::{
    range::{self, Span},
    shelf::Shelf,
};
use crate::{
    base::transfer::{refuse, within},
    catalogue::{
        objects::{self, Object},
        stripes::Stripe,
    },
    circle::reach,
    gateway::Gateway,
    vault::read::Reader,
};

const VERSION_1: &str = "application/vnd.x.restic.rest.v1";
const VERSION_2: &str = "application/vnd.x.restic.rest.v2";

/// restic gives up on a request after five silent minutes; it hears why just before.
const FETCH_PATIENCE: Duration = Duration::from_secs(270);
/// Friends who seem out of reach get this long, as they may only be reconnecting.
const REACH_PATIENCE: Duration = Duration::from_secs(2);

/// The version of listing that a client asked for.
#[derive(Clone, Copy)]
pub struct Listing {
    has_sizes: bool,
}

impl Listing {
    /// Version 2 if the request accepts it.
    pub fn asked(headers: &HeaderMap) -> Self {
        let mut accepted = headers.get_all(header::ACCEPT).iter().flat_map(|value| value.to_str());
        Self { has_sizes: accepted.any(|types| types.contains(VERSION_2)) }
    }

    /// Entries of the JSON array, with commas between them.
    pub fn entries(self, entries: impl Iterator<Item = (ObjectName, u64)>) -> String {
        let entry = |(name, size)| match self.has_sizes {
            true => format!(r#"{{"name":"{name}","size":{size}}}"#),
            false => format!(r#""{name}""#),
        };
        entries.map(entry).collect::<Vec<_>>().join(",")
    }

    /// The answer that carries the array.
    pub fn respond(self, array: Body) -> Response {
        let version = if self.has_sizes { VERSION_2 } else { VERSION_1 };
        ([(header::CONTENT_TYPE, version)], array).into_response()
    }
}

/// Lists objects a page at a time. A failure breaks the connection, so no client takes a part for
/// the whole. Lost objects are listed too: their holders may return.
pub fn list(gateway: &Arc<Gateway>, vault: &str, kind: Kind, headers: &HeaderMap) -> Response {
    let (gateway, vault, listing) = (gateway.clone(), vault.to_owned(), Listing::asked(headers));
    let (mut after, mut is_over) = (None, false);
    let pages = std::iter::from_fn(move || {
        if std::mem::replace(&mut is_over, true) {
            return None;
        }
        Some(gateway.read(|db| objects::list(db, &vault, kind, after)).map(|page| {
            let entries = listing.entries(page.iter().map(|object| (object.name, object.len)));
            let before = std::mem::replace(&mut after, page.last().map(|object| object.name));
            is_over = after.is_none();
            match (before, after) {
                (None, None) => "[]".to_owned(),
                (None, Some(_)) => format!("[{entries}"),
                (Some(_), Some(_)) => format!(",{entries}"),
                (Some(_), None) => "]".to_owned(),
            }
        }))
    });
    listing.respond(Body::from_stream(stream::iter(pages)))
}

/// An object's length, which needs no friend.
pub fn head(gateway: &Gateway, vault: &str, id: ObjectId) -> Result<Response> {
    Ok([(header::CONTENT_LENGTH, find(gateway, vault, id)?.len)].into_response())
}

/// An object's bytes, fetched from friends if need be.
pub async fn get(
    gateway: &Arc<Gateway>,
    shelf: &Shelf,
    vault: &str,
    id: ObjectId,
    headers: &HeaderMap,
) -> Result<Response> {
    let object = find(gateway, vault, id)?;
    let Some(span) = Span::asked(headers, object.len) else { return Ok(range::beyond(object.len)) };
    for stripe in stripes_of(gateway, &object, span)? {
        shelf.note_asked(gateway, &stripe)?;
    }
    let mut reader = Reader::new(object.clone(), span.start, Some(span.end - span.start))?;
    // Once the status is sent it cannot become a 503, so every stripe must be in reach first.
    tokio::select! {
        biased;
        error = out_of_reach(gateway, &object, span) => return Err(error),
        ready = async {
            gateway.until(|| Ok(obstacle(gateway, &object, span)?.is_none().then_some(()))).await?;
            reader.ready(gateway).await
        } => ready?,
    }
    let chunks = stream::try_unfold((reader, gateway.clone()), |(mut reader, gateway)| async {
        let chunk = within(FETCH_PATIENCE, reader.next(&gateway)).await?;
        anyhow::Ok(chunk.map(|chunk| (chunk, (reader, gateway))))
    });
    Ok(span.respond(Body::from_stream(chunks)))
}

/// A live object.
pub fn find(gateway: &Gateway, vault: &str, id: ObjectId) -> Result<Object> {
    let object = gateway.read(|db| objects::find(db, vault, id))?.filter(|object| !object.trashed);
    object.ok_or_else(|| refuse(Reason::NotFound, format!("the vault has no {id}")))
}

/// The stripes that a span must be read from.
fn stripes_of(gateway: &Gateway, object: &Object, span: Span) -> Result<Vec<Stripe>> {
    gateway.read(|db| {
        if find_loose(db, object)? {
            return Ok(Vec::new());
        }
        let mut stripes = Vec::new();
        for part in span.start / STRIPE_BYTES_MAX..span.end.div_ceil(STRIPE_BYTES_MAX) {
            match objects::locate(db, object.row, part as u16)? {
                Some((stripe, _)) if stripe.is_readable() => {
                    stripes.push(stripe);
                }
                _ => bail!(refuse(
                    Reason::Lost,
                    "too few blocks of an object are left; `porch-gateway status` shows which homes are missing"
                )),
            }
        }
        Ok(stripes)
    })
}

fn find_loose(db: &rusqlite::Connection, object: &Object) -> Result<bool> {
    Ok(objects::find(db, &object.vault, object.id)?.is_some_and(|object| object.loose))
}

/// Whom the span waits for.
fn obstacle(gateway: &Gateway, object: &Object, span: Span) -> Result<Option<String>> {
    let stripes = stripes_of(gateway, object, span)?;
    stripes.iter().find_map(|stripe| reach::waiting(gateway, stripe).transpose()).transpose()
}

/// Ends, with the reason, when waiting longer for a span is of no use to the client.
async fn out_of_reach(gateway: &Gateway, object: &Object, span: Span) -> anyhow::Error {
    let started = Instant::now();
    loop {
        tokio::time::sleep(REACH_PATIENCE).await;
        match obstacle(gateway, object, span) {
            Err(error) => return error,
            Ok(Some(why)) => return refuse(Reason::Busy, why),
            Ok(None) if started.elapsed() > FETCH_PATIENCE => {
                return refuse(Reason::Busy, "a pack is still on its way from friends");
            }
            Ok(None) => {}
        }
    }
}

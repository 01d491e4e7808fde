//! Making a place into a copy.

use anyhow::Result;
use porch_core::ids::Hash;
use porch_places::{Fault, Marker, Place};
use porch_store::place::is_litter;

use super::checkpoint;
use crate::state::Owner;

/// Writes the marker into a place that is empty, or is a copy of this home that has lost it.
pub async fn mark(owner: &Owner, place: &dyn Place, copy: Hash) -> Result<()> {
    let identity = owner.host.identity();
    let is_harmless = |name: &String| is_litter(name) || name == Marker::FILE;
    if !place.top().await?.iter().all(is_harmless)
        && checkpoint::read(place, &identity.stripe_key).await?.is_none()
    {
        return Err(Fault::Refused
            .because("it has other files in it; name an empty place, such as a new folder there"));
    }
    porch_places::write(place, Marker::FILE, Marker { home: identity.home(), copy }.text().into())
        .await
}

//! Disks and buckets, as the owner's way to its copies and a recovery's way home.

use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};
use futures::future::BoxFuture;
use porch_circle::join;
use porch_core::{keys::SecretKey, phrase::Phrase};
use porch_host::{
    clock,
    home::{
        copies::{Copy, Listed},
        create::Recovered,
        identity::Identity,
        roster,
    },
};
use porch_network::Network;
use porch_owner::{Opener, copies::checkpoint};
use porch_places::{Address, Keys, Marker, Throttle};

use crate::links;

/// For a home whose checkpoint cannot be read.
const UNNAMED_HOME: &str = "home";
const UNNAMED_COPY: &str = "recovered";

/// Opens real places, and holds buckets to the line's caps.
pub fn opener(network: Network) -> Opener {
    let throttle: Throttle = Arc::new(move |stream| Box::new(network.pace_copy(stream)));
    Arc::new(move |address, keys, marker| {
        porch_places::open(address, keys, marker, Some(throttle.clone()))
    })
}

/// Fails unless a place has a repository. Gives its marker if it is a copy.
async fn look_at(address: &Address, keys: &Keys) -> Result<Option<Marker>> {
    let place = porch_places::open(address, keys, None, None)?;
    let looked = async {
        let marker = Marker::find(&*place).await?;
        ensure!(
            marker.is_some() || place.top().await?.iter().any(|name| name == "config"),
            "there is no copy in it; name the place that has {}, and check that its disk is mounted",
            Marker::FILE
        );
        Ok(marker)
    };
    looked.await.with_context(|| format!("cannot read {address}"))
}

/// The same for the home of a phrase. Gives the copy's checkpoint too.
pub async fn find_home(
    phrase: &Phrase,
    address: &Address,
    keys: &Keys,
) -> Result<(Option<Marker>, Option<checkpoint::Checkpoint>)> {
    let marker = look_at(address, keys).await?;
    ensure!(
        marker.is_none_or(|it| it.home == phrase.home()),
        "{address} is a copy of another home; check the phrase"
    );
    let place = porch_places::open(address, keys, None, None)?;
    Ok((marker, checkpoint::read(&*place, &phrase.stripe_key()).await?))
}

/// Certifies a new gateway, with what a friend's gateway or a copy knows of the phrase's home.
pub fn recover<'a>(
    phrase: &'a Phrase,
    from: &'a str,
    keys: Keys,
) -> BoxFuture<'a, Result<Recovered>> {
    Box::pin(async move {
        let Some(address) = Address::unless_a_friends(from)? else {
            let (identity, roster) = links::recover(phrase, from).await?;
            return Ok(Recovered { identity, roster, copies: Listed::default() });
        };
        let (Some(marker), found) = find_home(phrase, &address, &keys).await? else {
            bail!(
                "{address} is a plain repository, and knows nothing of its home; `porch rescue --from` gets its files back"
            );
        };
        let (key, unix) = (SecretKey::from_seed(&rand::random()), clock::unix());
        let (identity, roster) = match &found {
            Some(found) => join::succeed(phrase, (key, Vec::new()), found.homes(), unix)?,
            None => {
                let place = porch_places::open(&address, &keys, None, None)?;
                let last = checkpoint::epochs(&*place)
                    .await?
                    .pop_last()
                    .filter(|it| *it < porch_core::ids::Stamp::EPOCH_MAX);
                let identity = Identity::certify(phrase, key, last.unwrap_or(1) + 1, unix);
                let roster = roster::found(&identity, UNNAMED_HOME.to_owned())?;
                (identity, roster)
            }
        };
        let is_disk = matches!(address, Address::Folder(_));
        let (name, is_outside) = found
            .map_or((UNNAMED_COPY.to_owned(), false), |it| (it.name, it.is_outside && !is_disk));
        let keys = if is_disk { Keys::default() } else { keys };
        let copy = Copy { id: marker.copy, address, keys, is_outside };
        Ok(Recovered {
            identity,
            roster,
            copies: Listed { by_name: [(name, copy)].into(), source: Some(marker.copy) },
        })
    })
}

/// Checks that a friend's gateway answers, or that a place has a repository.
pub async fn try_source(from: &str, keys: &Keys) -> Result<()> {
    match Address::unless_a_friends(from)? {
        Some(address) => look_at(&address, keys).await.map(drop),
        None => links::try_address(from).await,
    }
}

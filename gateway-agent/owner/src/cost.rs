//! What more data would take: of each friend's room, and of the uplink.

pub(crate) mod pace;
pub(crate) mod words;

use anyhow::Result;
use porch_core::{ids::HomeId, limits};
use porch_policy::code::Code;
use porch_wire::lan::{Cost, Share};

use self::pace::Pace;
use crate::{
    scatter::room::FriendsRoom,
    state::Owner,
    tables::{
        blocks, objects,
        upload::{self, Unsent},
    },
    vault,
};

/// Manifests, indexes and the lists of files add about one part in this many.
const OVERHEAD_PART: u64 = 100;

/// The cost of a backup of so many new bytes.
pub fn of(owner: &Owner, bytes: u64) -> Result<Cost> {
    let bytes = bytes.min(limits::OFFER_BYTES_MAX);
    let buffer_bytes = vault::backups_share(owner)?;
    let buffer_free_bytes = buffer_bytes.saturating_sub(vault::buffered_bytes(owner)?);
    let (pace, unsent) = (Pace::now(owner), owner.host.read(upload::unsent)?);
    let bytes_per_second = pace.speed();
    let mut cost =
        Cost { bytes, buffer_bytes, buffer_free_bytes, bytes_per_second, ..Cost::default() };
    let Some((code, shares)) = shares(owner, bytes)? else {
        cost.lines = words::alone(&cost);
        return Ok(cost);
    };
    let (fits_once, fits) = fit(code, &shares);
    let seconds = |code| {
        let (to_fire_proof, to_safe) = to_send(unsent, bytes, buffer_free_bytes, code);
        (pace.seconds(to_fire_proof).filter(|_| fits_once), pace.seconds(to_safe).filter(|_| fits))
    };
    (cost.k, cost.n, cost.upload_bytes) = (code.k, code.n, coded(bytes, code));
    (cost.seconds_to_fire_proof, cost.seconds_to_safe) = seconds(code);
    cost.homes = shares.into_iter().map(|(_, share)| share).collect();
    cost.lines = words::lines(&cost, pace.is_assumed(), seconds(words::LEANER).1);
    Ok(cost)
}

type Shares = Vec<(HomeId, Share)>;

/// Whether friends have room for enough blocks of so many new bytes to survive a fire, and for all.
pub(crate) fn fits(owner: &Owner, bytes: u64) -> Result<(bool, bool)> {
    Ok(shares(owner, bytes)?.map_or((false, false), |(code, shares)| fit(code, &shares)))
}

fn fit(code: Code, shares: &Shares) -> (bool, bool) {
    let with_room = shares.iter().filter(|(_, share)| share.lacking_bytes() == 0).count();
    (with_room >= code.k.into(), with_room >= shares.len().min(code.n.into()))
}

/// The code for so many new bytes if there were room, and each friend's part of them and of what is
/// not yet sealed. `None` if no friend can be given blocks.
pub(crate) fn shares(owner: &Owner, bytes: u64) -> Result<Option<(Code, Shares)>> {
    let (held, unsealed) =
        owner.host.read(|db| Ok((blocks::bytes_by_holder(db)?, objects::unsealed_bytes(db)?)))?;
    let mut rooms: Vec<(HomeId, u64)> = FriendsRoom::now(owner)?.by_home().collect();
    // A member that has never given room, such as a relay, is not asked while others do give some.
    let gives = |(home, _): &(HomeId, u64)| {
        held.get(home).is_some_and(|bytes| *bytes > 0)
            || owner.circle.friend(*home).is_some_and(|friend| friend.room > 0)
    };
    if rooms.iter().any(gives) {
        rooms.retain(gives);
    }
    let Some(code) = owner.odds.code(&owner.host.settings(), rooms.len()) else { return Ok(None) };
    let needed_bytes = coded(bytes + unsealed, code) / rooms.len().max(code.n.into()) as u64;
    let share = |(home, offered_bytes): (HomeId, u64)| {
        (home, Share { name: owner.circle.name(home), needed_bytes, offered_bytes })
    };
    let mut shares: Vec<_> = rooms.into_iter().map(share).collect();
    shares.sort_by(|(_, a), (_, b)| (a.offered_bytes, &a.name).cmp(&(b.offered_bytes, &b.name)));
    Ok(Some((code, shares)))
}

/// Bytes to upload until all survives a fire, and until it is safe, with `coming` more.
pub(crate) fn to_send(unsent: Unsent, coming: u64, buffer_free: u64, code: Code) -> (u64, u64) {
    let (new, beyond) = (unsent.unsealed + coming, coming.saturating_sub(buffer_free));
    let to_safe = unsent.to_safe + coded(new, code);
    // What does not fit the buffer gets in only as fast as all blocks of other stripes get out.
    let to_fire_proof = unsent.to_fire_proof + (new - beyond) + coded(beyond, code);
    (to_fire_proof.min(to_safe), to_safe)
}

/// Bytes of all blocks of so much data.
fn coded(bytes: u64, code: Code) -> u64 {
    (bytes + bytes / OVERHEAD_PART).div_ceil(code.k.max(1).into()).saturating_mul(code.n.into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_third_of_the_upload_survives_a_fire_only_if_the_buffer_takes_it_all() {
        let code = Code { k: 1, n: 3 };
        assert_eq!(to_send(Unsent::default(), 300, 1000, code), (300, 909));
        assert_eq!(to_send(Unsent::default(), 300, 100, code), (706, 909));
        let unsent = Unsent { to_fire_proof: 10, to_safe: 50, ..Unsent::default() };
        assert_eq!(to_send(unsent, 200, 1000, Code { k: 2, n: 3 }), (210, 353));
    }
}

//! The homes that the operator keeps this home's blocks away from. The choice is a note, so it
//! outlasts a fire.

use anyhow::Result;
use porch_core::ids::HomeId;

use crate::{
    state::Owner,
    tables::{blocks, notes},
};

const PREFIX: &str = "avoid 1/";

/// Records the operator's choice, and acts on it.
pub fn set(owner: &Owner, home: HomeId, is_avoided: bool) -> Result<()> {
    let (key, value) = (format!("{PREFIX}{home}"), vec![1; is_avoided.into()]);
    owner.host.write(|db, now| notes::set_value(db, now.stamp, key, value))?;
    apply(owner)
}

/// Has no block sent to an avoided home, and those that are there moved as if it were leaving.
pub fn apply(owner: &Owner) -> Result<()> {
    let home = |(key, _): (String, Vec<u8>)| key.strip_prefix(PREFIX)?.parse().ok();
    owner.host.write(|db, _| {
        let avoided: Vec<HomeId> =
            notes::values(db, PREFIX)?.into_iter().filter_map(home).collect();
        for friend in owner.circle.friends() {
            let is_avoided = avoided.contains(&friend.home);
            if is_avoided || friend.avoided {
                blocks::set_evicting(db, friend.home, is_avoided)?;
                owner.circle.peer(friend.home, |peer| peer.watch.avoided = is_avoided);
            }
            if friend.avoided && !is_avoided {
                // It may want blocks moved for reasons of its own.
                owner.circle.peer(friend.home, |peer| peer.reread());
            }
        }
        Ok(())
    })
}

//! Whose blocks count.

use anyhow::Result;
use porch_host::catalogue::facts;

use super::silence;
use crate::{
    state::{Owner, unrecorded::Loss},
    tables::blocks,
};

/// Makes the blocks of members that are not timed out count, and no others.
pub fn recount(owner: &Owner) -> Result<()> {
    let counted = owner.host.write(|db, _| {
        for home in blocks::bytes_by_holder(db)?.into_keys() {
            let (name, friend) = (owner.circle.name(home), owner.circle.friend(home));
            let reason = if friend.as_ref().is_some_and(|it| !it.refuses_us) {
                format!("{name} timed out")
            } else {
                format!("{name} left the circle")
            };
            if blocks::set_counted(
                db,
                home,
                friend.is_some_and(|friend| !friend.timed_out),
                &reason,
            )? {
                owner
                    .circle
                    .peer(home, |peer| facts::set_watch(db, &home.0, &peer.watch))
                    .transpose()?;
            }
        }
        Ok(())
    });
    let settle = |()| {
        let mut holders = owner.host.read(blocks::bytes_by_holder)?.into_keys();
        holders.try_for_each(|home| silence::settle(owner, home))
    };
    owner.unrecorded.note(Loss::Holder, counted.and_then(settle))
}

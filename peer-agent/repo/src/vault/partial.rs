//! Partial snapshots, which keep what a long backup has sent so far within reach after a fire.

use anyhow::Result;
use porch_core::ids::{ObjectName, PublicKey, Stamp};
use porch_wire::lan::Safety;

use super::{
    Vault,
    lease::Lease,
    snapshot::{self, Listed, Snapshot},
};

/// Stores a snapshot. The gateway hears of a partial one first, so that it never passes for a backup.
pub fn save(
    vault: &Vault,
    lease: &Lease,
    snapshot: &Snapshot,
    older: &[Stamp],
) -> Result<ObjectName> {
    let announce = |name| if snapshot.is_partial { mark(vault, name) } else { Ok(()) };
    lease.save_snapshot(vault, snapshot, older, announce)
}

/// Tells the gateway that a snapshot is partial.
pub fn mark(vault: &Vault, snapshot: ObjectName) -> Result<()> {
    vault.store.tracker().map_or(Ok(()), |tracker| tracker.mark_partial(snapshot))
}

/// Forgets those of a device that have served their purpose.
pub fn tidy(vault: &Vault, device: PublicKey) -> Result<()> {
    let all = snapshot::list(vault)?;
    vault.forget(superseded(&all, device).map(Listed::id))
}

/// The partial ones that a safe snapshot has overtaken: a later one of the same backup, or a whole
/// one of the same paths that lacks nothing.
fn superseded(all: &[Listed], device: PublicKey) -> impl Iterator<Item = &Listed> {
    let own = move || {
        let readable = all.iter().filter_map(|it| Some((it, it.snapshot.as_ref()?)));
        readable.filter(move |(_, it)| it.device == Some(device))
    };
    let is_superseded = move |(listed, partial): &(&Listed, &Snapshot)| {
        own().any(|(later, it)| {
            let is_safe = later.state.safety == Safety::Safe && !later.state.may_be_incomplete;
            let has_all = it.gaps_mark.is_none() && partial.sources().all(|path| it.covers(&path));
            is_safe
                && later.rank > listed.rank
                && (it.time == partial.time || !it.is_partial && has_all)
        })
    };
    own().filter(|(_, it)| it.is_partial).filter(is_superseded).map(|(listed, _)| listed)
}

#[cfg(test)]
mod tests {
    use porch_core::keys::SecretKey;

    use super::*;

    /// Which go, of snapshots given as when their backup began, its path, and whether each is partial and safe.
    fn gone(made: &[(i64, &str, bool, bool)]) -> Vec<usize> {
        let device = SecretKey::from_seed(&[1; 32]).public();
        let listed = |(&(began, path, is_partial, is_safe), at): (&(i64, &str, bool, bool), u8)| {
            let mut listed = Listed::sample(at, began, &[path]);
            listed.state.safety = if is_safe { Safety::Safe } else { Safety::Degraded };
            let snapshot = listed.snapshot.as_mut().unwrap();
            (snapshot.device, snapshot.is_partial) = (Some(device), is_partial);
            listed
        };
        let all: Vec<Listed> = made.iter().zip(0..).map(listed).collect();
        superseded(&all, device).map(|it| it.rank).collect()
    }

    #[test]
    fn a_partial_snapshot_goes_only_for_a_safe_one_that_has_all_of_it() {
        let (first, second) = ((1, "/a", true, true), (1, "/a", true, false));
        assert_eq!(gone(&[first, first, second, (1, "/a", false, false)]), [0]);
        assert_eq!(gone(&[first, second, (2, "/", false, true)]), [0, 1]);
        for later in [(2, "/a", true, true), (2, "/a/b", false, true), (2, "/a", false, false)] {
            assert!(gone(&[(0, "/a", false, true), first, later]).is_empty(), "{later:?}");
        }
    }
}

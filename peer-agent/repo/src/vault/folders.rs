//! A device's folders as its gateway is told of them: by ids, and by the snapshots that have them.

use std::path::Path;

use porch_core::ids::{FolderId, PublicKey};
use porch_wire::{facts::handle, lan::Safety};

use super::{
    reader::in_snapshot,
    snapshot::{Listed, Snapshot},
    tree::Cause,
};
use crate::{cipher::Cipher, os::Os, spelling};

/// So many are named of those that would survive a fire, and twice as many of the others.
const NAMED_MAX: usize = 16;

/// The id of the folder at `path`. Without the vault's key, no guess at a name can be checked.
pub fn id(cipher: &Cipher, path: &Path) -> FolderId {
    let path = in_snapshot(path).to_string_lossy().into_owned();
    let path = if Os::HERE.is_case_blind() { spelling::folded(&path) } else { path };
    let hash = blake3::keyed_hash(&cipher.derive("porch 2027 folder id v1"), path.as_bytes());
    FolderId(std::array::from_fn(|at| hash.as_bytes()[at]))
}

/// The handles of the device's newest snapshots that have a sound state of that folder. One of a
/// folder around it does not count, as its rules may have left this one out.
pub fn snapshots_of(all: &[Listed], device: PublicKey, path: &Path) -> Vec<u64> {
    let path = in_snapshot(path);
    let is_it = |other: &Path| spelling::is_same_path(other, &path);
    let has_it = |snapshot: &Snapshot| {
        let mut gaps = snapshot.missing.iter();
        !snapshot.is_partial
            && snapshot.sources().any(|source| is_it(&source))
            && !gaps.any(|gap| gap.cause == Cause::Doubtful && is_it(gap.name.as_ref()))
    };
    let mut own: Vec<_> = all.iter().filter(|it| it.maker().1 == Some(device)).collect();
    own.retain(|it| it.snapshot.as_ref().is_some_and(has_it));
    own.sort_by_key(|it| std::cmp::Reverse(it.rank));
    let (out, waiting): (Vec<_>, Vec<_>) =
        own.into_iter().partition(|it| it.state.safety > Safety::OnGateway);
    let named = waiting.into_iter().take(2 * NAMED_MAX).chain(out.into_iter().take(NAMED_MAX));
    let mut handles: Vec<_> = named.map(|it| handle(it.id())).collect();
    handles.sort_unstable();
    handles
}

//! Every finding is made here. Each submodule has the rules on one kind of subject.

mod device;
mod draft;
mod friend;
mod home;
mod source;

use self::draft::Findings;
pub use self::home::copy_noticed;
use crate::{finding::Finding, words::Scene};

/// All that hold.
pub fn find(scene: Scene<'_>) -> Vec<Finding> {
    let mut found = Findings::new(scene);
    if let Some(here) = scene.here {
        device::look(&mut found, here);
    }
    if scene.here.is_none_or(|here| here.silence.is_none()) {
        home::look(&mut found);
        (0..scene.facts.sources.len()).for_each(|at| source::look(&mut found, at));
        scene.facts.friends.iter().for_each(|it| friend::look(&mut found, it));
    }
    found.all
}

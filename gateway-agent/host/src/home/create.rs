//! Making a state folder into a home.

use anyhow::{Context, Result, ensure};
use porch_core::{keys::SecretKey, phrase::Phrase, regard::Regards, roster::Roster, text};
use porch_store::{mounts, place};

use super::{
    config_file,
    copies::Listed,
    folder::StateFolder,
    identity::Identity,
    profile::{Inheritance, Profiles},
    roster,
};
use crate::clock;

/// Fails if the folder has a home, or what is left of one.
pub fn check_vacant(folder: &StateFolder) -> Result<()> {
    ensure!(
        Identity::find(folder)?.is_none() && !folder.catalogue().exists(),
        "there is already a home in {folder}; run it with `porch-gateway run`, or choose another folder with --state"
    );
    Ok(())
}

/// Fails if a home cannot be made or run in the folder.
pub fn check_place(folder: &StateFolder) -> Result<()> {
    let is_vacant = check_vacant(folder).is_ok();
    if is_vacant {
        place::check_disk(folder.path())
            .with_context(|| format!("cannot make a home in {folder}"))?;
    }
    let cure = match is_vacant {
        true => {
            "choose a folder on this machine's own disk with --state; storage.path may be on the share"
        }
        false => {
            "move all that is in it, except the folder `storage`, to this machine's own disk, and name \
             the new place with --state. If `storage` is there, set storage.path to it"
        }
    };
    // SQLite's log needs memory that is shared through a file, and locks that hold.
    ensure!(
        !mounts::is_on_network(folder.path()),
        "the state folder {folder} is on a network file system, where its catalogue could be damaged; {cure}"
    );
    Ok(())
}

/// Makes a new home in a locked folder, and gives its phrase.
pub fn found(folder: &StateFolder, name: &str) -> Result<Phrase> {
    let phrase = Phrase::from_entropy(rand::random());
    found_with(folder, name, &phrase).map(|()| phrase)
}

/// The same for a phrase that is made already.
pub fn found_with(folder: &StateFolder, name: &str, phrase: &Phrase) -> Result<()> {
    let identity =
        Identity::certify(phrase, SecretKey::from_seed(&rand::random()), 1, clock::unix());
    save_home(folder, &identity, &roster::found(&identity, text::name(name)?)?)
}

/// A home that was found again.
pub struct Recovered {
    pub identity: Identity,
    pub roster: Roster,
    /// The one in which it was found, if any.
    pub copies: Listed,
}

impl Recovered {
    /// Saves it in a locked folder.
    pub fn save(&self, folder: &StateFolder) -> Result<()> {
        check_vacant(folder)?;
        self.copies.save(folder)?;
        save_home(folder, &self.identity, &self.roster)
    }
}

/// Saves a home in a locked folder. The identity comes last, so a crash leaves the folder vacant.
pub fn save_home(folder: &StateFolder, identity: &Identity, roster: &Roster) -> Result<()> {
    check_vacant(folder)?;
    config_file::create(folder)?;
    roster::save(folder, roster)?;
    let is_recovered = identity.certificate.epoch > 1;
    roster::save_regards(folder, &Regards { are_awaited: is_recovered, ..Regards::default() })?;
    let inheritance = is_recovered.then(Inheritance::default);
    Profiles { inheritance, ..Profiles::default() }.save(folder)?;
    identity.save(folder)
}

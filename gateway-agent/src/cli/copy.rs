//! `copy`. The keys are read here, where the person's variables and files are.

use std::ffi::OsString;

use anyhow::Result;
use porch_control::orders::{CopyOrder, Order};
use porch_places::Address;
use porch_terminal::keys::KeysFile;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Start a copy in an empty folder or bucket; the same name and place again give it new keys
    Add {
        /// What to call it, such as usb or b2
        name: String,
        /// A folder, or s3:ENDPOINT/BUCKET as restic writes it
        place: OsString,
        #[command(flatten)]
        keys: KeysFile,
        /// The bucket is outside the house, although its address is private, as over a VPN
        #[arg(long)]
        outside: bool,
        /// The bucket is in the house, although its address is public
        #[arg(long, conflicts_with = "outside")]
        inside: bool,
    },
    /// Show how each copy stands, and whether its disk may be unplugged
    List,
    /// Stop updating a copy; its files stay
    Remove {
        /// The copy's name
        name: String,
    },
}

impl Command {
    /// The order for the daemon.
    pub fn order(self) -> Result<Order> {
        Ok(Order::Copy(match self {
            Self::Add { name, place, keys, outside, inside } => {
                let address = Address::parse(place)?;
                let (keys, is_outside) =
                    (keys.for_place(&address)?.into(), (outside || inside).then_some(outside));
                CopyOrder::Add { name, address, keys, is_outside }
            }
            Self::List => CopyOrder::List,
            Self::Remove { name } => CopyOrder::Remove { name },
        }))
    }
}

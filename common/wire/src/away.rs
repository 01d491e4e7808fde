//! How a device that is away from home finds a way to its gateway.
//!
//! It opens TLS to the TCP port of a gateway, its own or a member's, sends a [`Knock`] and reads an
//! [`Answer`]. After `Open`, the stream is a [`tunnel`](crate::tunnel) to its own gateway.

use porch_core::{
    ids::PublicKey,
    signed::{Document, Signed},
};
use serde::{Deserialize, Serialize};

use crate::refusal::Refusal;

/// A gateway's word that a device is its own, and that it knows the circle's `Tunnel` request.
/// With it a member may ask that gateway; only the answer says whether the device is still welcome.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Pass {
    pub gateway: PublicKey,
    pub device: PublicKey,
}

impl Document for Pass {
    const KIND: &'static str = "device pass";
}

/// What a device says first.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Knock {
    /// The gateway that it is paired with.
    pub gateway: PublicKey,
    /// That gateway itself needs none.
    pub pass: Option<Signed<Pass>>,
}

impl Knock {
    /// Whether the gateway that it names gave a pass to `device`.
    pub fn has_pass_for(&self, device: PublicKey) -> bool {
        let wanted = Pass { gateway: self.gateway, device };
        self.pass.as_ref().is_some_and(|pass| pass.open(|_| self.gateway) == Ok(wanted))
    }
}

/// What a gateway answers.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Answer {
    Open,
    /// `Denied` is the word of the device's own gateway. After any other, another way may work.
    Refused(Refusal),
}

/// What a device needs to reach its gateway from elsewhere.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Routes {
    pub pass: Signed<Pass>,
    /// Whether the gateway's owner allows it. If not, the lists are empty.
    pub is_on: bool,
    /// The gateway's present addresses on the LAN, as `IP:PORT`.
    pub lan: Vec<String>,
    /// Its own on the internet, as `HOST:PORT`.
    pub direct: Vec<String>,
    pub relays: Vec<Relay>,
}

/// A member that has said that it relays for devices.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Relay {
    pub name: String,
    pub gateway: PublicKey,
    /// As `HOST:PORT`.
    pub addresses: Vec<String>,
}

#[cfg(test)]
mod tests {
    use porch_core::keys::SecretKey;

    use super::*;

    #[test]
    fn a_pass_counts_only_for_its_device_and_from_its_gateway() {
        let [oak, elm, laptop, thief] = [1, 2, 3, 4].map(|it| SecretKey::from_seed(&[it; 32]));
        let pass = Pass { gateway: oak.public(), device: laptop.public() };
        let knock = |gateway: &SecretKey, signer| Knock {
            gateway: gateway.public(),
            pass: Some(Signed::new(&pass, signer)),
        };
        assert!(knock(&oak, &oak).has_pass_for(laptop.public()));
        assert!(!knock(&oak, &oak).has_pass_for(thief.public()));
        assert!(!knock(&oak, &laptop).has_pass_for(laptop.public()));
        assert!(!knock(&elm, &oak).has_pass_for(laptop.public()));
        assert!(!knock(&elm, &elm).has_pass_for(laptop.public()));
    }
}

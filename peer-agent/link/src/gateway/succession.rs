//! Telling the home's gateway from others at a new address, and following the home to a recovered one.
//!
//! Only the phrase can certify a gateway. The device goes only forward, as a former one may be a thief's.

use std::{net::SocketAddr, time::Duration};

use anyhow::Result;
use futures::future::join_all;
use porch_core::{ids::PublicKey, keys::SecretKey, limits, signed::Certificate};
use porch_state::folder::{Pairing, State};
use porch_wire::{
    frame,
    lan::{Reply, Request},
    tls,
};
use quinn::Connection;
use serde::{Deserialize, Serialize};
use tokio::time::timeout;

use super::lan;

const FILE: &str = "gateway.json";
/// Ample for a handshake and one answer on a LAN.
const ASK_FOR: Duration = Duration::from_secs(4);

#[derive(Serialize, Deserialize)]
struct Saved {
    certificate: Certificate,
}

/// A gateway of this home, and where it answered.
pub struct Found {
    pub address: SocketAddr,
    pub gateway: PublicKey,
    /// Set if it has taken the place of the one that the device knew.
    pub successor: Option<Certificate>,
}

impl Found {
    /// Makes it the gateway of `pairing`.
    pub fn enter_in(&self, pairing: &mut Pairing) {
        pairing.gateway = self.gateway;
        pairing.addresses.retain(|address| *address != self.address);
        pairing.addresses.insert(0, self.address);
        pairing.addresses.truncate(limits::ADDRESSES_MAX);
    }

    /// Saves it in the place of the gateway `before`, unless the device has gone on to another.
    pub fn save(&self, state: &State, before: PublicKey) -> Result<()> {
        let mut pairing = state.pairing()?;
        if pairing.gateway != before {
            return Ok(());
        }
        if let Some(certificate) = self.successor {
            state.write(FILE, &Saved { certificate })?;
        }
        self.enter_in(&mut pairing);
        state.save_pairing(&pairing)
    }
}

/// The home's newest gateway at any of `addresses`: the one of `pairing`, or its successor.
pub async fn find(state: &State, pairing: &Pairing, addresses: &[SocketAddr]) -> Option<Found> {
    let known = known(state).filter(|known| known.home == pairing.home);
    let mut best: Option<Found> = None;
    for (address, gateway, certificate) in
        join_all(addresses.iter().map(|it| inquire(*it))).await.into_iter().flatten()
    {
        let newest = best.as_ref().and_then(|best| best.successor).or(known);
        if gateway == pairing.gateway {
            best.get_or_insert(Found { address, gateway, successor: None });
        } else if certificate.is_some_and(|it| is_successor(&it, pairing, newest)) {
            best = Some(Found { address, gateway, successor: certificate });
        }
    }
    best
}

/// Saves the certificate of the gateway on `connection`, unless that or a later one is known.
pub async fn learn(state: &State, connection: &Connection) {
    let known = known(state);
    if known.map(|known| known.gateway) == tls::peer_key(connection) {
        return;
    }
    if let Ok(Some(certificate)) = timeout(ASK_FOR, ask(connection)).await
        && known.is_none_or(|known| !known.supersedes(&certificate))
    {
        // A full disk must not stop a restore; the next connection tries again.
        let _ = state.write(FILE, &Saved { certificate });
    }
}

fn known(state: &State) -> Option<Certificate> {
    state.read::<Saved>(FILE).ok()?.map(|saved| saved.certificate)
}

/// With no certificate to compare, it is at least one that a recovery made.
fn is_successor(shown: &Certificate, pairing: &Pairing, known: Option<Certificate>) -> bool {
    shown.home == pairing.home
        && known.map_or(shown.epoch > 1, |known| *shown == known || shown.supersedes(&known))
}

/// Who answers at `address`. Anybody may, so it is not shown the device's key.
async fn inquire(address: SocketAddr) -> Option<(SocketAddr, PublicKey, Option<Certificate>)> {
    let inquiry = async {
        let config = tls::inquirer(&SecretKey::from_seed(&rand::random())).ok()?;
        let connection = lan::dial(&config, &[address]).await.ok()?;
        let certificate = ask(&connection).await;
        connection.close(0u32.into(), b"");
        Some((address, tls::peer_key(&connection)?, certificate))
    };
    timeout(ASK_FOR, inquiry).await.ok()?
}

/// The certificate of the other side, if it has a sound one for the key that it proved.
async fn ask(connection: &Connection) -> Option<Certificate> {
    let (mut send, mut receive) = connection.open_bi().await.ok()?;
    frame::write(&mut send, &Request::Certificate).await.ok()?;
    let Reply::Certificate(signed) = frame::read(&mut receive).await.ok()? else { return None };
    signed.verify().ok().filter(|it| Some(it.gateway) == tls::peer_key(connection))
}

//! The temporary gateway behind `porch rescue`. It rebuilds the catalogue as a recovery does, in a
//! folder that is thrown away, and runs no worker that sends anything.

use std::{
    net::{Ipv4Addr, SocketAddr},
    sync::Arc,
    time::Duration,
};

use anyhow::{Result, ensure};
use futures::future::join_all;
use porch_circle::{Circle, join, rescue::visit::ReadOnly};
use porch_core::{
    ids::{Hash, PublicKey, Stamp},
    keys::SecretKey,
    limits,
    phrase::Phrase,
    signed::Signed,
    vaults::DeviceVault,
};
use porch_host::{
    Host, Surroundings, clock,
    home::{create, folder::StateFolder, identity::Identity, roster, settings::Settings},
};
use porch_network::Network;
use porch_owner::{copies, vault};
use porch_places::{Address, Keys};
use porch_wire::circle::RescueClaim;
use serde::Serialize;

use crate::{
    gateway::Gateway,
    links::{self, Libp2p},
    places,
    roles::Roles,
    schema::MIGRATIONS,
    serve::lan,
};

/// What the device is told once the vault is open.
#[derive(Serialize)]
pub struct Ready {
    name: String,
    gateway: PublicKey,
    address: SocketAddr,
    /// Friends, by how they took it.
    serving: Vec<String>,
    too_old: Vec<String>,
    out_of_reach: Vec<String>,
    /// Snapshots that are in the trash, and not on offer.
    deleted: u64,
    /// Each vault, with the seed of a device that is paired for it.
    vaults: Vec<(DeviceVault, Hash)>,
}

/// The names of the friends or the copy that serve a rescue, of those too old to, and of the silent.
type Sources = [Vec<String>; 3];

/// What a rescue is asked for.
pub struct Rescue<'a> {
    pub phrase: &'a Phrase,
    pub from: &'a str,
    /// Offer the snapshots in the trash too.
    pub with_deleted: bool,
}

impl Rescue<'_> {
    async fn ask_friends(
        &self,
        folder: &StateFolder,
        key: SecretKey,
    ) -> Result<(Roles, Network, Sources)> {
        let (plain, friend) = links::call(&key, self.from).await?;
        let claim = RescueClaim { home: self.phrase.home(), asker: key.public() };
        let found = join::recover(&plain, (key, friend), self.phrase, clock::unix()).await?;
        let (host, network) = (open(folder, found)?, plain.network());
        let claim = Signed::new(&claim, &self.phrase.root_key());
        let links = Arc::new(ReadOnly { plain: Arc::new(plain), claim });

        let roles = Roles::load(host, links.clone(), places::opener(network.clone()))?;
        ensure!(
            !roles.circle.friends().is_empty(),
            "this home is no longer in that circle, as that friend has removed it; try another friend's address"
        );
        roles.owner.start_reading();
        let sources = visit_all(&roles.host, &links, &roles.circle).await?;
        Ok((roles, network, sources))
    }

    /// It is in no circle, and so calls nobody.
    async fn read_copy(
        &self,
        folder: &StateFolder,
        key: SecretKey,
        address: Address,
    ) -> Result<(Roles, Network, Sources)> {
        let keys = Keys::find(None)?;
        let (_, found) = places::find_home(self.phrase, &address, &keys).await?;
        let own =
            found.and_then(|it| it.homes().into_iter().find(|it| it.id() == self.phrase.home()));
        let links = Libp2p::new(Network::start(&key, porch_network::Settings::default()).await?);
        let identity = Identity::certify(self.phrase, key, Stamp::EPOCH_MAX, clock::unix());
        let roster =
            roster::found(&identity, own.map_or("this home".to_owned(), |it| it.record.name))?;
        let (network, sources) =
            (links.network(), [vec![address.to_string()], Vec::new(), Vec::new()]);
        let roles = Roles::load(
            open(folder, (identity, roster))?,
            Arc::new(links),
            places::opener(network.clone()),
        )?;
        copies::read_from(&roles.owner, address, keys).await?;
        roles.owner.start_reading();
        Ok((roles, network, sources))
    }

    /// Starts serving the device on loopback, from a vacant folder that this process has locked.
    pub async fn start(&self, folder: &StateFolder) -> Result<(Arc<Host>, Ready)> {
        let key = SecretKey::from_seed(&rand::random());
        let (roles, network, [serving, too_old, out_of_reach]) =
            match Address::unless_a_friends(self.from)? {
                Some(address) => self.read_copy(folder, key, address).await?,
                None => self.ask_friends(folder, key).await?,
            };
        let Roles { host, circle, owner, .. } = roles.clone();
        vault::opened(&owner).await?;
        if self.with_deleted {
            vault::delete::undelete(&owner, 0, true)?;
        }
        let trash = owner.trash()?;

        let mut vaults = vault::list::device_vaults(&owner)?;
        vaults.extend(vaults.is_empty().then(DeviceVault::default));
        let vaults: Vec<_> = vaults.into_iter().map(|it| (it, Hash(rand::random()))).collect();
        for (vault, seed) in &vaults {
            let key = SecretKey::from_seed(&seed.0).public();
            host.devices().pair(key, "rescue".to_owned(), vault.clone())?;
        }
        let endpoint = lan::listen(&host.identity().key, (Ipv4Addr::LOCALHOST, 0).into())?;
        let address = endpoint.local_addr()?;
        let gateway = Gateway::new(roles, network, address, address);
        host.keep_running(lan::serve(Arc::new(gateway), endpoint));
        let ready = Ready {
            name: circle.name(host.identity().home()),
            gateway: host.identity().certificate.gateway,
            deleted: trash.snapshots + trash.purged_snapshots,
            vaults,
            address,
            serving,
            too_old,
            out_of_reach,
        };
        Ok((host, ready))
    }
}

fn open(
    folder: &StateFolder,
    (identity, roster): (Identity, porch_core::roster::Roster),
) -> Result<Arc<Host>> {
    let settings = Settings { local_copy: Some(0), ..Settings::defaults()? };
    create::save_home(folder, &identity, &roster)?;
    let host = Host::open(folder, MIGRATIONS, settings, false, Surroundings::real());
    // Run as an ordinary gateway, this folder would shut out the live one.
    Identity::erase(folder)?;
    Ok(Arc::new(host?))
}

async fn visit_all(host: &Host, links: &Arc<ReadOnly>, circle: &Arc<Circle>) -> Result<Sources> {
    let mut friends = circle.friends();
    friends.sort_by(|a, b| a.name.cmp(&b.name));
    let visits = join_all(friends.iter().map(|friend| links.visit(circle, friend.home))).await;
    let (mut serving, mut too_old, mut out_of_reach) = (Vec::new(), Vec::new(), Vec::new());
    for (friend, serves) in friends.into_iter().zip(visits) {
        if serves {
            serving.push(friend.name);
        } else if circle.friend(friend.home).is_some_and(|met| met.is_too_old) {
            too_old.push(friend.name);
        } else if friend.remover.is_none() {
            out_of_reach.push(friend.name);
        }
        if friend.is_relayed {
            // So that those who can be reached directly are asked for blocks first.
            let relayed = limits::STRANGER_RELAY_BYTES_PER_SECOND;
            circle.note_speed(friend.home, limits::MIB, Duration::from_secs(limits::MIB / relayed));
        }
        host.spawn(links.clone().keep_visiting(circle.clone(), friend.home));
    }
    ensure!(
        !serving.is_empty(),
        "no friend's gateway serves the rescue; try again later, or if your gateway is really lost, use `porch-gateway recover`"
    );
    Ok([serving, too_old, out_of_reach])
}

//! Reaching the gateway from outside the home: directly if that works, or else through a member.

mod capped;
mod kind;
mod knock;
mod missed;
pub mod routes;

use std::{net::SocketAddr, time::Duration};

use futures::{StreamExt, stream::FuturesUnordered};
use parking_lot::Mutex;
use porch_core::{ids::PublicKey, keys::SecretKey};
use porch_state::{
    folder::{Pairing, State},
    settings::Settings,
};
use porch_wire::away::{Knock, Routes};
use quinn::Connection;
use tokio::time::{Instant, sleep};

pub use self::kind::ConnectionKind;
use self::{capped::Cap, knock::Entrance, missed::Missed};

/// Lets the gateway itself answer from across the world, before a friend's line is taken up.
const DIRECT_HEAD_START: Duration = Duration::from_secs(2);
/// The head start of each member over the next.
const MEMBER_HEAD_START: Duration = Duration::from_secs(1);
/// How soon a changed cap applies to a running backup.
const SETTINGS_EVERY: Duration = Duration::from_secs(2);
/// How soon a connection that lasts hears of changed routes.
const ROUTES_EVERY: Duration = Duration::from_secs(300);

/// What a link needs to work from away.
pub struct Roaming {
    key: SecretKey,
    gateway: Mutex<PublicKey>,
    state: State,
    routes: Mutex<Option<Routes>>,
    cap: Cap,
}

impl Roaming {
    /// Starts from the routes that were saved.
    pub fn new(pairing: &Pairing, state: &State) -> Self {
        Self {
            key: pairing.key(),
            gateway: pairing.gateway.into(),
            state: state.clone(),
            routes: routes::load(state, pairing.gateway).into(),
            cap: Cap::default(),
        }
    }

    /// Goes on with a recovered gateway. The former one's routes do not lead there.
    pub fn change_gateway(&self, gateway: PublicKey) {
        *self.gateway.lock() = gateway;
        *self.routes.lock() = routes::load(&self.state, gateway);
    }

    fn gateway(&self) -> PublicKey {
        *self.gateway.lock()
    }

    /// Where the gateway last said that it is on the LAN.
    pub fn lan_addresses(&self) -> Vec<SocketAddr> {
        let routes = self.routes.lock();
        routes.iter().flat_map(|it| &it.lan).filter_map(|it| it.parse().ok()).collect()
    }

    /// Tries every way, beginning `after` a while.
    pub async fn dial(&self, after: Duration) -> Result<(Connection, ConnectionKind), Missed> {
        let entrances = self.entrances()?;
        sleep(after).await;
        self.race(entrances).await
    }

    /// Tries the gateway's own addresses.
    pub async fn dial_direct(&self) -> Option<(Connection, ConnectionKind)> {
        let mut entrances = self.entrances().ok()?;
        entrances.retain(|entrance| entrance.gateway == Some(self.gateway()));
        self.race(entrances).await.ok()
    }

    /// Asks the gateway for the routes, and saves them. A failure leaves those that are known.
    pub async fn learn(&self, connection: &Connection) {
        if let Some(told) = routes::ask(connection).await {
            *self.routes.lock() = Some(routes::save(&self.state, self.gateway(), told));
        }
    }

    /// Keeps the cap and the routes up to date. It ends only with a connection that it has closed,
    /// because the device's user has turned this off.
    pub async fn follow(&self, connection: &Connection, kind: &ConnectionKind) {
        let mut learnt = Instant::now();
        loop {
            sleep(SETTINGS_EVERY).await;
            if *kind != ConnectionKind::Lan
                && self.read_settings().is_some_and(|settings| !settings.away)
            {
                return connection.close(0u32.into(), b"");
            }
            if learnt.elapsed() > ROUTES_EVERY {
                self.learn(connection).await;
                learnt = Instant::now();
            }
        }
    }

    /// Puts the cap in force. A mistake in the settings leaves it as it is.
    fn read_settings(&self) -> Option<Settings> {
        Settings::load(&self.state).ok().inspect(|settings| self.cap.set(settings.away_upload))
    }

    /// Where to knock, best first.
    fn entrances(&self) -> Result<Vec<Entrance>, Missed> {
        let typed = match self.read_settings() {
            Some(settings) if !settings.away => return Err(Missed::TurnedOff),
            settings => settings.map(|it| it.away_addresses).unwrap_or_default(),
        };
        let entrance = |name: &str, gateway, addresses: &[String]| Entrance {
            name: name.to_owned(),
            gateway,
            addresses: addresses.to_vec(),
        };
        let routes = self.routes.lock();
        let own = routes.iter().map(|it| entrance("the gateway", Some(self.gateway()), &it.direct));
        let relays = routes.iter().flat_map(|it| &it.relays);
        let mut entrances: Vec<_> = own
            .chain([entrance("network.away_address", None, &typed)])
            .chain(relays.map(|it| entrance(&it.name, Some(it.gateway), &it.addresses)))
            .collect();
        entrances.retain(|entrance| !entrance.addresses.is_empty());
        match entrances.is_empty() {
            true if routes.as_ref().is_some_and(|it| it.is_on) => Err(Missed::NoRoute),
            true => Err(Missed::NotAllowed),
            false => Ok(entrances),
        }
    }

    async fn race(&self, entrances: Vec<Entrance>) -> Result<(Connection, ConnectionKind), Missed> {
        let pass = self.routes.lock().as_ref().map(|routes| routes.pass.clone());
        let knock = &Knock { gateway: self.gateway(), pass };
        let (mut attempts, mut wait) = (FuturesUnordered::new(), Duration::ZERO);
        for entrance in &entrances {
            attempts.push(async move {
                sleep(wait).await;
                (entrance, entrance.enter(&self.key, knock, &self.cap).await)
            });
            let is_own = entrance.gateway == Some(self.gateway());
            wait += if is_own { DIRECT_HEAD_START } else { MEMBER_HEAD_START };
        }
        let mut failures = Vec::new();
        while let Some((entrance, outcome)) = attempts.next().await {
            match outcome {
                Ok(entered) => {
                    let kind = self.kind_by(entered.entrance);
                    return Ok((entered.keep(), kind));
                }
                Err(error) => match missed::denial(&error) {
                    // Nobody else need be asked once the gateway itself has said no.
                    Some(why) if entrance.gateway == Some(self.gateway()) => {
                        return Err(Missed::Denied(why));
                    }
                    _ => failures.push((entrance, error)),
                },
            }
        }
        Err(Missed::of(&failures))
    }

    fn kind_by(&self, entrance: PublicKey) -> ConnectionKind {
        let routes = self.routes.lock();
        let relay = routes.iter().flat_map(|it| &it.relays).find(|it| it.gateway == entrance);
        match relay {
            _ if entrance == self.gateway() => ConnectionKind::Direct,
            Some(relay) => ConnectionKind::Through(relay.name.clone()),
            None => ConnectionKind::Through("a friend's gateway".into()),
        }
    }
}

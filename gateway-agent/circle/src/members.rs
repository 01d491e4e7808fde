//! The roster in memory, and what is known of each home in it.

use std::{
    collections::BTreeMap,
    sync::{Arc, OnceLock, Weak},
    time::Duration,
};

use anyhow::{Context, Result};
use parking_lot::Mutex;
use porch_core::{
    ids::{HomeId, PublicKey},
    regard::Regards,
    roster::{Home, Roster},
    signed::Certificate,
    text,
};
use porch_host::{Host, signal::Signal};
use porch_host::{
    catalogue::facts,
    home::roster,
    named::{self, Named},
    transfer,
};
use porch_policy::refit::AWAITED_HOURS;
use porch_wire::refusal::Reason;

use crate::{
    copies::Copies,
    friend::Friend,
    links::{Caps, Links},
    peer::{Peer, Watch},
    roles::{Admitting, Holding, Owning},
};

/// The roster, and what is known of each other home in it.
pub struct Circle {
    pub(crate) host: Arc<Host>,
    pub(crate) links: Arc<dyn Links>,
    pub(crate) copies: Copies,
    /// Until when the operator has paused transfers, in Unix seconds, once that has been read.
    pub(crate) paused_until: Mutex<Option<u64>>,
    /// A person has ended the schedule's present pause.
    pub(crate) is_resumed: Mutex<bool>,
    /// Held while this home joins a circle.
    pub(crate) joining: tokio::sync::Mutex<()>,
    pub(crate) caps: Mutex<Caps>,
    /// Rung at every greeting. One without news wakes nobody else.
    pub(crate) greeted: Signal,
    pub(crate) tunnel_server: OnceLock<Weak<dyn Admitting>>,
    roles: OnceLock<(Weak<dyn Owning>, Weak<dyn Holding>)>,
    own: Certificate,
    state: Mutex<State>,
    /// Held while the roster is changed and saved. Taken before the catalogue's lock.
    editing: Mutex<()>,
}

struct State {
    roster: Roster,
    regards: Regards,
    peers: BTreeMap<HomeId, Peer>,
    /// The gateways that a recovery has shut out, until they are told so.
    shut_out: Vec<Home>,
}

impl Circle {
    /// Loads the roster, and what was observed of its homes.
    pub fn load(host: Arc<Host>, links: Arc<dyn Links>) -> Result<Self> {
        let own = host.identity().certificate;
        let roster = roster::load(host.folder(), own.home)?;
        let regards = roster::load_regards(host.folder(), &roster)?;
        let peer = |home: &Home| {
            let watch = host.read(|db| facts::watch(db, &home.id().0))?;
            Ok((home.id(), Peer::new(watch, host.dice().roll())))
        };
        let peers =
            roster.homes().filter(|home| home.id() != own.home).map(peer).collect::<Result<_>>()?;
        Ok(Self {
            copies: host.read(Copies::load)?,
            paused_until: Mutex::new(None),
            is_resumed: Mutex::new(false),
            joining: Default::default(),
            caps: Mutex::default(),
            greeted: Signal::default(),
            tunnel_server: OnceLock::new(),
            roles: OnceLock::new(),
            state: Mutex::new(State { roster, regards, peers, shut_out: Vec::new() }),
            editing: Mutex::new(()),
            own,
            host,
            links,
        })
    }

    /// Gives it the roles to call on. Later calls change nothing.
    pub fn attach(&self, owner: Weak<dyn Owning>, holder: Weak<dyn Holding>) {
        self.roles.get_or_init(|| (owner, holder));
    }

    pub(crate) fn owner(&self) -> Result<Arc<dyn Owning>> {
        self.roles.get().and_then(|(owner, _)| owner.upgrade()).context("the gateway is stopping")
    }

    pub(crate) fn holder(&self) -> Result<Arc<dyn Holding>> {
        self.roles.get().and_then(|(_, holder)| holder.upgrade()).context("the gateway is stopping")
    }

    /// Bytes that this home holds for its friends.
    pub fn held_bytes(&self) -> Result<u64> {
        self.holder()?.held_bytes()
    }

    /// Bytes of this gateway's disk that are promised to friends, and not taken yet.
    pub fn promised_bytes(&self) -> Result<u64> {
        self.holder()?.promised_bytes()
    }

    /// When another copy of this gateway last showed itself, in Unix seconds, if that was lately.
    pub fn copy_noticed(&self) -> Option<u64> {
        self.copies.noticed(self.host.hour())
    }

    /// Acts on a sign that another gateway with this one's key has run.
    pub fn notice_copy(
        &self,
        db: &rusqlite::Connection,
        now: porch_host::clock::Now,
    ) -> Result<()> {
        if self.copy_noticed().is_none() {
            tracing::warn!("another copy of this gateway's state folder has run");
            self.host.change_series();
        }
        self.copies.notice(db, now)
    }

    /// Looks at the roster.
    pub fn roster<T>(&self, look: impl FnOnce(&Roster) -> T) -> T {
        look(&self.state.lock().roster)
    }

    /// Looks at this home's word on the others.
    pub fn regards<T>(&self, look: impl FnOnce(&Regards, &Roster) -> T) -> T {
        let state = self.state.lock();
        look(&state.regards, &state.roster)
    }

    /// Changes the roster and the regards. If `change` says that it did, they are saved, and `act`
    /// runs before any other change. Homes that are new start out with `watch`.
    pub(crate) fn edit(
        &self,
        watch: &Watch,
        change: impl FnOnce(&mut Roster, &mut Regards) -> Result<bool>,
        act: impl FnOnce() -> Result<()>,
    ) -> Result<()> {
        let _editing = self.editing.lock();
        let (mut regards, mut roster) = self.regards(|it, roster| (it.clone(), roster.clone()));
        if !change(&mut roster, &mut regards)? {
            return Ok(());
        }
        regards.note_members(&roster);
        // First, or after a crash a gateway that had none would accept the newcomers too.
        roster::save_regards(self.host.folder(), &regards)?;
        roster::save(self.host.folder(), &roster)?;
        {
            let mut state = self.state.lock();
            state.regards = regards;
            for home in roster.homes().map(Home::id).filter(|home| *home != self.own.home) {
                state
                    .peers
                    .entry(home)
                    .or_insert_with(|| Peer::new(watch.clone(), self.host.dice().roll()));
            }
            let before = std::mem::replace(&mut state.roster, roster);
            for former in before.homes().filter(|home| home.id() != self.own.home) {
                if state
                    .roster
                    .get(former.id())
                    .is_some_and(|now| now.certificate != former.certificate)
                {
                    state.shut_out.push(former.clone());
                }
                let now = state.roster.get(former.id());
                if now.is_some_and(|now| now.record.addresses != former.record.addresses) {
                    state.peers.entry(former.id()).and_modify(|peer| peer.meetings.cut_short());
                }
            }
        }
        self.host.wake();
        act()
    }

    /// The gateways that were shut out by a recovery since the last call.
    pub(crate) fn take_shut_out(&self) -> Vec<Home> {
        std::mem::take(&mut self.state.lock().shut_out)
    }

    /// Forgets every meeting of this run, as none of them holds in another circle.
    pub(crate) fn forget_meetings(&self) {
        for peer in self.state.lock().peers.values_mut() {
            *peer = Peer::new(std::mem::take(&mut peer.watch), self.host.dice().roll());
        }
        self.host.wake();
    }

    /// This home's own entry.
    pub fn own(&self) -> Result<Home> {
        self.roster(|roster| roster.get(self.own.home).cloned())
            .ok_or_else(|| anyhow::anyhow!("the roster lacks this home"))
    }

    /// Why this gateway no longer speaks for its home, if it does not.
    pub fn superseded(&self) -> Option<String> {
        let why = "this home was recovered on another gateway, so this one is shut out; pair your devices with the new one";
        self.own().is_ok_and(|own| own.certificate != self.own).then(|| why.to_owned())
    }

    /// Why no friend serves this gateway any more, if none does.
    pub fn shut_out(&self) -> Option<String> {
        let (own, superseded) = (self.own().ok()?, self.superseded());
        if superseded.is_some() {
            return superseded;
        }
        if own.has_left() {
            return Some(
                "this home left its circle; join one with `porch-gateway join`".to_owned(),
            );
        }
        let remover = own.remover()?;
        let friends = self.friends();
        (!friends.is_empty() && friends.iter().all(|it| it.refuses_us)).then(|| {
            let by = self.name(remover);
            format!("{by} removed this home from the circle; ask a member for a new invitation")
        })
    }

    /// The other members, in ring order. A gateway that is shut out has none.
    pub fn friends(&self) -> Vec<Friend> {
        let state = self.state.lock();
        state.peers.keys().filter_map(|home| self.view(&state, *home)).collect()
    }

    /// One other member.
    pub fn friend(&self, home: HomeId) -> Option<Friend> {
        self.view(&self.state.lock(), home)
    }

    /// The other member whose current gateway has this key.
    pub fn friend_with_key(&self, key: PublicKey) -> Option<Friend> {
        let state = self.state.lock();
        self.view(&state, state.roster.with_key(key)?.id())
    }

    /// A home's name, for messages.
    pub fn name(&self, home: HomeId) -> String {
        self.roster(|roster| {
            roster.get(home).map_or_else(|| format!("{home:.8}"), |home| home.record.name.clone())
        })
    }

    /// The other home, member or not, that a person means by a name or the start of an id.
    pub fn named(&self, typed: &str) -> Result<Home> {
        self.regards(|regards, roster| {
            let named = |home: &Home| Named {
                name: home.record.name.clone(),
                id: home.id().to_string(),
                is_current: regards.is_friend(home),
                value: home.clone(),
            };
            let others = roster.homes().filter(|home| home.id() != self.own.home);
            named::find("other home", typed, others.map(named))
        })
    }

    /// Looks at or changes what is known of a home.
    pub fn peer<T>(&self, home: HomeId, change: impl FnOnce(&mut Peer) -> T) -> Option<T> {
        self.state.lock().peers.get_mut(&home).map(change)
    }

    /// The names of the members that may hold stripes which this catalogue has never heard of.
    pub fn unheard(&self) -> Vec<String> {
        let is_unheard =
            |friend: &Friend| self.peer(friend.home, |peer| peer.watch.unheard) == Some(true);
        self.friends()
            .into_iter()
            .filter(|friend| !friend.timed_out && is_unheard(friend))
            // One that a former gateway removed is asked, but not waited for.
            .filter(|friend| friend.remover != Some(self.own.home))
            .map(|friend| friend.name)
            .collect()
    }

    /// Whether every member has given its inventory or proved to be out of reach. One at least must
    /// have answered, or it is this gateway that is cut off, unless it `has_another_source`.
    pub fn has_heard_enough(&self, has_another_source: bool) -> bool {
        let progress = |friend: &Friend| {
            self.peer(friend.home, |peer| (peer.has_told_all(), peer.is_out_of_reach()))
        };
        let progress: Vec<(bool, bool)> =
            self.friends().iter().filter(|friend| !friend.timed_out).filter_map(progress).collect();
        progress.iter().all(|(told, unreached)| *told || *unreached)
            && (has_another_source || progress.is_empty() || progress.iter().any(|(told, _)| *told))
    }

    /// For how long a member has been timed out or has taken no block, if it has.
    pub fn absent_hours(&self, home: HomeId) -> Option<u64> {
        let hours = self.peer(home, |peer| peer.absent_hours(self.host.hour())).flatten()?;
        let is_for_good = self.friend(home).is_some_and(|it| it.is_gone() || it.refuses_us);
        Some(if is_for_good { hours.max(AWAITED_HOURS) } else { hours })
    }

    /// Has every inventory read again.
    pub(crate) fn reread_all(&self) {
        self.state.lock().peers.values_mut().for_each(Peer::reread);
        self.host.wake();
    }

    /// Whether some member has told this run of the daemon what it holds.
    pub fn has_read_an_inventory(&self) -> bool {
        self.state.lock().peers.values().any(|peer| peer.has_told_holdings)
    }

    /// Has every member greeted soon, because something about this home changed.
    pub fn greet_all(&self) {
        self.state.lock().peers.values_mut().for_each(|peer| peer.greet = true);
        self.host.wake();
    }

    /// Has a home greeted soon, to learn whether it is still there or to tell it news.
    pub fn greet_soon(&self, home: HomeId) {
        self.peer(home, |peer| peer.greet = true);
        self.host.wake();
    }

    /// Has a home that was out of reach tried again at once.
    pub fn try_again(&self, home: HomeId) {
        self.peer(home, |peer| peer.meetings.cut_short());
        self.host.wake();
    }

    /// The same for every home.
    pub(crate) fn try_all_again(&self) {
        self.state.lock().peers.values_mut().for_each(|peer| peer.meetings.cut_short());
        self.host.wake();
    }

    /// Tells an owner to read our inventory again.
    pub fn holdings_changed(&self, owner: HomeId) {
        self.peer(owner, |peer| peer.our_holdings = self.host.dice().roll());
        self.greet_soon(owner);
    }

    /// Notes that a home did not take a block, so that it is not asked again and again.
    pub fn note_refusal(&self, home: HomeId, error: &anyhow::Error) {
        let (span, hour) = (self.host.settings().hour, self.host.hour());
        tracing::debug!(
            "{} did not take a block: {}",
            self.name(home),
            text::printable(&format!("{error:#}"))
        );
        let reason = transfer::reason(error);
        self.peer(home, |peer| {
            peer.rest(span, hour, reason == Some(Reason::Full));
            // It may have another stripe under that id.
            if reason == Some(Reason::Denied) {
                peer.reread();
            }
        });
        if matches!(reason, None | Some(Reason::Denied)) {
            self.greet_soon(home);
        }
    }

    /// Notes that a home took a block.
    pub fn note_taken(&self, home: HomeId, bytes: u64) {
        self.peer(home, |peer| peer.took(bytes));
    }

    /// Notes how long a home needed to send some bytes.
    pub fn note_speed(&self, home: HomeId, bytes: u64, took: Duration) {
        self.peer(home, |peer| peer.sent(bytes, took));
    }

    fn view(&self, state: &State, home: HomeId) -> Option<Friend> {
        state
            .roster
            .get(self.own.home)
            .filter(|own| !own.has_left() && own.certificate == self.own)?;
        let entry = state.roster.get(home).filter(|home| state.regards.is_friend(home))?;
        let peer = state.peers.get(&home)?;
        Some(Friend {
            home,
            key: entry.certificate.gateway,
            epoch: entry.certificate.epoch,
            name: entry.record.name.clone(),
            leaving: entry.record.leaving,
            avoided: peer.watch.avoided,
            is_accepted: state.regards.is_accepted(home),
            remover: entry.remover(),
            refuses_us: peer.watch.refuses_us,
            is_relayed: self.links.is_relayed(&entry.record.addresses),
            online: peer.online == Some(true),
            timed_out: peer.watch.timed_out,
            takes_blocks: peer.takes_blocks(),
            // A member that was never met is given the benefit of the doubt, as an offline one is.
            room: peer.watch.room.unwrap_or(porch_core::limits::GIB),
            suspect_until: peer.watch.suspect_until,
            greetings: peer.greetings,
            time_per_mebibyte: peer.time_per_mebibyte,
            refuses_notes: peer.refuses_notes,
            is_too_old: peer.is_too_old,
        })
    }
}

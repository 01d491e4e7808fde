//! The circle's membership, as signed statements that merge in any order.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::{
    cbor::{self, Malformed},
    ids::{Hash, HomeId, PublicKey, Stamp},
    limits,
    signed::{Attested, Certificate, Document, DocumentError},
    text,
};

/// How far a standing's round may leap. Without a bound, one removal could outbid every later
/// invitation.
const ROUND_LEAP_MAX: u64 = 1 << 20;

/// What a home says about itself.
#[derive(Debug, Clone, PartialEq, Eq, Default, Serialize, Deserialize)]
pub struct Record {
    pub stamp: Stamp,
    pub name: String,
    pub addresses: Vec<String>,
    /// An announced absence.
    pub away: Option<Away>,
    /// The home wants its blocks handed over, and takes no new ones.
    pub leaving: bool,
}

impl Document for Record {
    const KIND: &'static str = "record";
}

/// An absence that counts against nobody. Each home times it on its own clock.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Away {
    pub announced: Stamp,
    pub hours: u32,
}

/// A member's word that a home is in the circle, or no longer. The higher round wins; within a
/// round, removal does. Each home makes of it what its [`crate::regard`] says.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Standing {
    pub home: HomeId,
    pub round: u64,
    pub member: bool,
}

impl Document for Standing {
    const KIND: &'static str = "standing";
}

/// The two statements about a home, as they are stored and sent.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub record: Attested<Record>,
    pub standing: Attested<Standing>,
}

/// An entry whose signatures have been checked.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Home {
    pub entry: Entry,
    /// The home's current gateway.
    pub certificate: Certificate,
    pub record: Record,
    pub standing: Standing,
    /// The gateway that signed the standing.
    pub sponsor: Certificate,
}

impl Home {
    /// Checks an entry.
    pub fn open(entry: Entry) -> Result<Self, DocumentError> {
        let (certificate, record) = entry.record.open()?;
        let (sponsor, standing) = entry.standing.open()?;
        let sound = standing.home == certificate.home
            && cbor::encode(&entry).len() <= limits::STATEMENT_BYTES_MAX
            && text::name(&record.name).is_ok()
            && record.addresses.len() <= limits::ADDRESSES_MAX
            && record.addresses.iter().all(|address| address.len() <= limits::ADDRESS_BYTES_MAX);
        if !sound {
            return Err(Malformed("a home's entry breaks a limit".into()).into());
        }
        Ok(Self { entry, certificate, record, standing, sponsor })
    }

    /// The home's identity.
    pub fn id(&self) -> HomeId {
        self.certificate.home
    }

    /// Whether its present gateway has said that it leaves.
    pub fn has_left(&self) -> bool {
        !self.standing.member && self.sponsor == self.certificate
    }

    /// The home of any other gateway that has said so of it.
    pub fn remover(&self) -> Option<HomeId> {
        (!self.standing.member && !self.has_left()).then_some(self.sponsor.home)
    }

    /// Differs between two copies of the entry exactly when one has news for the other.
    pub fn fingerprint(&self) -> u64 {
        let Hash([a, b, c, d, e, f, g, h, ..]) =
            Hash::of(&cbor::encode(&(self.certificate, self.record.stamp, self.standing)));
        u64::from_be_bytes([a, b, c, d, e, f, g, h])
    }

    fn take_record(&mut self, other: &Self) -> bool {
        let newer = other.certificate.supersedes(&self.certificate)
            || (other.certificate == self.certificate && other.record.stamp > self.record.stamp);
        if newer {
            (self.certificate, self.record) = (other.certificate, other.record.clone());
            self.entry.record = other.entry.record.clone();
        }
        newer
    }

    fn take_standing(&mut self, other: &Self) -> bool {
        let rank = |home: &Self| (home.standing.round, !home.standing.member);
        let newer = rank(other) > rank(self)
            && other.standing.round - self.standing.round <= ROUND_LEAP_MAX;
        if newer {
            (self.standing, self.sponsor) = (other.standing, other.sponsor);
            self.entry.standing = other.entry.standing.clone();
        }
        newer
    }
}

/// Every home that is or was in the circle.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Roster(BTreeMap<HomeId, Home>);

impl Roster {
    /// Takes in what a member or our own disk says, and tells whether any of it was news.
    pub fn merge(&mut self, homes: Vec<Home>) -> bool {
        let known: BTreeSet<HomeId> =
            self.0.keys().copied().chain(homes.iter().map(Home::id)).collect();
        homes.into_iter().fold(false, |changed, home| {
            let sponsored = known.contains(&home.sponsor.home);
            self.take(home, sponsored) || changed
        })
    }

    /// Takes in what an unknown gateway says about itself: that a member's current gateway invited
    /// it, or that it succeeds a member's gateway.
    pub fn introduce(&mut self, home: Home) -> bool {
        // The record goes first, so that a new gateway's word counts and an old one's does not.
        let succeeded = self.take(home.clone(), false);
        let sponsor = self.with_key(home.sponsor.gateway);
        let sponsored = sponsor.is_some_and(|it| it.standing.member || home.has_left());
        self.take(home, sponsored) || succeeded
    }

    /// The home with this id, member or not.
    pub fn get(&self, home: HomeId) -> Option<&Home> {
        self.0.get(&home)
    }

    /// Every home, past members included, in ring order.
    pub fn homes(&self) -> impl Iterator<Item = &Home> {
        self.0.values()
    }

    /// The home whose current gateway has this key, member or not.
    pub fn with_key(&self, key: PublicKey) -> Option<&Home> {
        self.homes().find(|home| home.certificate.gateway == key)
    }

    /// The same, if the roster's last word is that it is a member.
    pub fn member_with_key(&self, key: PublicKey) -> Option<&Home> {
        self.with_key(key).filter(|home| home.standing.member)
    }

    /// Equal for two rosters exactly when neither has news for the other.
    pub fn digest(&self) -> Hash {
        Hash::of(&cbor::encode(&self.homes().map(Home::fingerprint).collect::<Vec<_>>()))
    }

    fn take(&mut self, home: Home, sponsored: bool) -> bool {
        let has_room = self.0.len() < limits::HOMES_MAX;
        match self.0.get_mut(&home.id()) {
            Some(known) => known.take_record(&home) | (sponsored && known.take_standing(&home)),
            None if sponsored && has_room && home.standing.round < u64::MAX / 2 => {
                self.0.insert(home.id(), home);
                true
            }
            None => false,
        }
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::signed::tests::gateway;

    /// Home `who` (number and epoch), with a standing signed by `by`.
    pub fn home(who: (u8, u16), by: (u8, u16), round: u64, member: bool) -> Home {
        let ((certificate, key), sponsor) = (gateway(who.0, who.1), gateway(by.0, by.1));
        let record = Record { name: format!("home {}", who.0), ..Record::default() };
        let standing = Standing { home: certificate.verify().unwrap().home, round, member };
        let standing = Attested::new(&standing, &sponsor.0, &sponsor.1);
        Home::open(Entry { record: Attested::new(&record, &certificate, &key), standing }).unwrap()
    }

    fn admits(roster: &Roster, who: (u8, u16)) -> bool {
        roster.member_with_key(gateway(who.0, who.1).1.public()).is_some()
    }

    pub fn founded() -> Roster {
        let mut roster = Roster::default();
        roster.merge(vec![home((1, 1), (1, 1), 0, true), home((2, 1), (1, 1), 1, true)]);
        roster
    }

    #[test]
    fn merges_to_the_same_roster_in_any_order() {
        let news = [
            home((2, 2), (1, 1), 1, true),
            home((2, 1), (1, 1), 1, false),
            home((3, 1), (2, 1), 1, true),
        ];
        let (mut forward, mut backward) = (founded(), founded());
        for at in 0..news.len() {
            assert!(forward.merge(vec![news[at].clone()]));
            backward.merge(vec![news[news.len() - 1 - at].clone()]);
        }
        assert_eq!(forward.digest(), backward.digest());
        assert_ne!(forward.digest(), founded().digest());
        assert!(!admits(&forward, (2, 2)) && admits(&forward, (3, 1)));
    }

    #[test]
    fn a_stranger_cannot_admit_itself() {
        let mut roster = founded();
        assert!(!roster.introduce(home((7, 1), (7, 1), 0, true)));
        assert!(!roster.introduce(home((7, 1), (8, 1), 1, true)));
        assert!(roster.introduce(home((7, 1), (2, 1), 1, true)));
    }

    #[test]
    fn a_superseded_gateway_is_shut_out_and_invites_nobody() {
        let mut roster = founded();
        assert!(roster.introduce(home((2, 2), (1, 1), 1, true)));
        assert!(!roster.introduce(home((2, 1), (1, 1), 1, true)));
        assert!(
            !roster.introduce(home((2, 1), (2, 1), 1, false)),
            "nor can it make its home leave"
        );
        assert!(!roster.introduce(home((7, 1), (2, 1), 1, true)));
        assert!(admits(&roster, (2, 2)) && !admits(&roster, (2, 1)));
    }

    #[test]
    fn a_removed_home_returns_only_by_invitation() {
        let mut roster = founded();
        roster.merge(vec![home((2, 1), (1, 1), 1, false)]);
        assert!(!roster.introduce(home((2, 1), (1, 1), 1, true)));
        assert!(!roster.introduce(home((2, 1), (2, 1), 2, true)));
        assert!(roster.introduce(home((2, 1), (1, 1), 2, true)));
        assert!(admits(&roster, (2, 1)));
    }
}

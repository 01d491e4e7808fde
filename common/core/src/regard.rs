//! One home's own word on each other home. The roster is everybody's, so any member can write in it;
//! whom this home serves and gives its blocks to is decided here.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::{
    ids::HomeId,
    roster::{Home, Roster},
};

/// What a home has decided about another.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Regard {
    /// It gets nothing, whoever invites it again.
    Removed,
    /// Somebody else let it in. It gets no blocks, and little room.
    Waiting,
    Accepted,
    /// So is every home that it invites.
    Trusted,
}

/// All of them.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Regards {
    pub by_home: BTreeMap<HomeId, Regard>,
    /// A recovery has yet to bring them back. Until then any home may have this one's blocks.
    pub are_awaited: bool,
}

impl Regards {
    /// `None` for a home that was gone before this one heard of it.
    pub fn of(&self, home: &Home) -> Option<Regard> {
        let is_met = home.standing.member || self.are_awaited;
        self.by_home.get(&home.id()).copied().or(is_met.then_some(Regard::Waiting))
    }

    /// Whether a home's phrase gets its blocks and the roster from here, even if its gateway has left.
    pub fn lets_recover(&self, home: &Home) -> bool {
        self.of(home) > Some(Regard::Removed)
    }

    /// Whether a home is served and greeted.
    pub fn is_friend(&self, home: &Home) -> bool {
        self.lets_recover(home) && !home.has_left()
    }

    /// Whether a home may be given blocks.
    pub fn is_accepted(&self, home: HomeId) -> bool {
        self.by_home.get(&home) >= Some(&Regard::Accepted)
    }

    /// Accepts a home, and keeps any trust in it.
    pub fn accept(&mut self, home: HomeId) {
        let regard = self.by_home.entry(home).or_insert(Regard::Accepted);
        *regard = Regard::Accepted.max(*regard);
    }

    /// Accepts the members that `is_meant`, but for those that this home has removed.
    pub fn accept_members(&mut self, roster: &Roster, is_meant: impl Fn(&Home) -> bool) {
        for home in roster.homes().filter(|it| it.standing.member && is_meant(it)) {
            if self.lets_recover(home) {
                self.accept(home.id());
            }
        }
    }

    /// Remembers each member, so that nobody's word can remove it here, and accepts those that a
    /// trusted one has invited.
    pub fn note_members(&mut self, roster: &Roster) {
        for home in roster.homes().filter(|it| it.standing.member) {
            // A stolen gateway can go on signing after its home's recovery.
            let inviter = roster.get(home.sponsor.home).filter(|it| it.certificate == home.sponsor);
            let is_vouched = inviter.is_some_and(|it| self.of(it) == Some(Regard::Trusted));
            let regard = if is_vouched { Regard::Accepted } else { Regard::Waiting };
            self.by_home.entry(home.id()).or_insert(regard);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::roster::tests::{founded, home};

    fn after(regards: &mut Regards, roster: &mut Roster, news: Home) -> Home {
        roster.merge(vec![news.clone()]);
        regards.note_members(roster);
        roster.get(news.id()).unwrap().clone()
    }

    #[test]
    fn only_its_own_word_or_ours_ends_a_friendship() {
        let (mut regards, mut roster) = (Regards::default(), founded());
        after(&mut regards, &mut roster, home((3, 2), (1, 1), 1, true));
        for (by, round, stays) in [((2, 1), 1, true), ((3, 1), 2, true), ((3, 2), 3, false)] {
            let third = after(&mut regards, &mut roster, home((3, 2), by, round, false));
            assert!(regards.is_friend(&third) == stays && regards.lets_recover(&third));
        }
        let unmet = after(&mut regards, &mut roster, home((4, 1), (2, 1), 1, false));
        assert!(!regards.lets_recover(&unmet));
        assert!(Regards { are_awaited: true, ..Regards::default() }.is_friend(&unmet));

        regards.by_home.insert(unmet.id(), Regard::Removed);
        let invited_again = after(&mut regards, &mut roster, home((4, 1), (2, 1), 2, true));
        regards.accept_members(&roster, |_| true);
        assert!(!regards.lets_recover(&invited_again));
    }

    #[test]
    fn trust_reaches_only_those_whom_a_homes_present_gateway_invites() {
        let (mut regards, mut roster) = (Regards::default(), founded());
        let trusted = after(&mut regards, &mut roster, home((2, 2), (1, 1), 1, true));
        regards.by_home.insert(trusted.id(), Regard::Trusted);
        for (who, by, is_accepted) in [(3, (2, 2), true), (4, (3, 1), false), (5, (2, 1), false)] {
            let newcomer = after(&mut regards, &mut roster, home((who, 1), by, 1, true));
            assert_eq!(regards.is_accepted(newcomer.id()), is_accepted, "{who}");
        }
    }
}

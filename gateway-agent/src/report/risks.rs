//! What could make the circle's homes lose each other, told before it happens.

use porch_circle::Circle;
use porch_core::{ids::PublicKey, roster::Home};
use porch_network::{Entrances, Network, Verdict};

const SECOND_HOME: &str = "Let a second home be reached: `porch-gateway doctor` there says how.";
const OR_RELAY: &str = "Or name a relay outside the circle in network.meet_at.";
const MEND: &str = "If addresses have changed, ask any member for the Address line of their status, \
    or for a fresh invitation, and give it to `porch-gateway join`.";

/// The warnings that hold now, each with its cure.
pub fn of(circle: &Circle, network: &Network) -> Vec<String> {
    let (friends, found) = (circle.friends(), network.reachability());
    let Ok(own) = circle.own() else { return Vec::new() };
    if friends.is_empty()
        || found.is_on_private_network
        || found.verdict == Verdict::ThisMachineOnly
    {
        return Vec::new();
    }
    let is_expected = |home: &&Home| {
        let is_friend = friends.iter().any(|it| it.home == home.id() && !it.timed_out);
        is_friend || home.id() == own.id() && found.verdict != Verdict::Unreachable
    };
    let (entrances, names) = circle.roster(|roster| {
        let published = |home: &Home| (home.certificate.gateway, home.record.addresses.clone());
        let homes: Vec<_> = roster.homes().filter(is_expected).map(published).collect();
        let gateways: Vec<PublicKey> =
            roster.homes().map(|home| home.certificate.gateway).collect();
        let mut entrances = Entrances::of(&homes, &gateways);
        entrances.has_outside_relay |= found.is_at_named_relay == Some(true);
        entrances.is_on_internet |= found.public_ipv4.is_some();
        let name = |key: &PublicKey| Some(roster.member_with_key(*key)?.record.name.clone());
        let names: Vec<String> = entrances.homes.iter().filter_map(name).collect();
        (entrances, names)
    });
    let is_silent = |home| circle.peer(home, |peer| peer.online) == Some(Some(false));
    let mut warnings = Vec::new();
    if friends.iter().all(|friend| is_silent(friend.home)) {
        warnings.push(format!("No friend answers. {MEND}"));
    }
    if found.is_at_named_relay == Some(false) {
        warnings.push(
            "The relay of network.meet_at holds no place for this gateway; check its address, and that it takes reservations."
                .to_owned(),
        );
    }
    warnings.extend(weaknesses(&entrances, &names));
    warnings
}

/// `names` are those of the homes that can be dialled.
fn weaknesses(entrances: &Entrances, names: &[String]) -> Vec<String> {
    if entrances.has_outside_relay || !entrances.is_on_internet {
        return Vec::new();
    }
    let mut warnings = Vec::new();
    match names {
        [] => warnings.push(format!(
            "No home of this circle can be reached from the internet. Open the way to one: \
             `porch-gateway doctor` there says how. {OR_RELAY}"
        )),
        [only] => warnings.push(format!(
            "The circle hangs on one home: only {only} can be reached from the internet. While that is \
             off, or after a fire there, the others may not find each other. {SECOND_HOME} {OR_RELAY}"
        )),
        _ => {}
    }
    if !names.is_empty() && !entrances.has_name {
        warnings.push(format!(
            "The circle hangs on bare addresses, which providers may change. Give {} a DNS name there, in \
             network.announce; network.dns_update keeps a dynamic one current.",
            if let [only] = names { only } else { "one reachable home" }
        ));
    }
    warnings
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_weakness_is_told_until_its_cure() {
        let told = |entrances: &Entrances, names: &[&str]| {
            let names: Vec<String> = names.iter().map(|it| (*it).to_owned()).collect();
            let text = weaknesses(entrances, &names).concat();
            ["No home", "one home: only oak", "bare addresses"].map(|it| text.contains(it))
        };
        let bare = Entrances { is_on_internet: true, ..Entrances::default() };
        let named = Entrances { has_name: true, ..bare.clone() };
        assert_eq!(told(&bare, &[]), [true, false, false]);
        assert_eq!(told(&bare, &["oak"]), [false, true, true]);
        assert_eq!(told(&bare, &["oak", "elm"]), [false, false, true]);
        assert_eq!(told(&named, &["oak"]), [false, true, false]);
        assert_eq!(told(&named, &["oak", "elm"]), [false; 3]);
        assert_eq!(told(&Entrances { has_outside_relay: true, ..bare }, &["oak"]), [false; 3]);
        assert_eq!(told(&Entrances::default(), &[]), [false; 3]);
    }
}

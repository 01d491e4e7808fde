//! The worker that calls a dynamic DNS service when this home's address changes.

use std::{
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Result, ensure};
use porch_core::text::printable;
use porch_host::{Host, home::settings::http::Url, worker::Worker};
use porch_network::{Network, PortMapping};

use crate::fetch::{self, Manner};

/// Some services drop a name that they have not heard of for weeks.
const REFRESH: Duration = Duration::from_secs(24 * 3600);
/// While nothing would tell of a new address. Services shut out clients that call much more often.
const WHILE_BLIND: Duration = Duration::from_secs(10 * 60);
/// Between two calls that come only of losing touch.
const BLIND_GAP_LEAST: Duration = Duration::from_secs(30);
const FIRST_RETRY: Duration = Duration::from_secs(10);
const RETRY_MAX: Duration = Duration::from_secs(3600);
/// The words with which services of the dyndns2 and DuckDNS kinds refuse, under the status 200.
const REFUSALS: [&str; 10] = [
    "badauth", "badagent", "nohost", "notfqdn", "numhost", "abuse", "dnserr", "911", "ko", "error",
];

/// What decides whether to call.
#[derive(Debug, Clone, PartialEq)]
struct Situation {
    /// With the addresses filled in.
    url: Url,
    ipv4: Option<IpAddr>,
    /// Neither the router nor a connection to a friend would show a change.
    is_blind: bool,
}

struct Call {
    at: Instant,
    situation: Situation,
    failures: u32,
}

impl Call {
    fn is_outdated(&self, now: &Situation, age: Duration) -> bool {
        let then = &self.situation;
        let has_moved = then.url != now.url || now.ipv4.is_some() && now.ipv4 != then.ipv4;
        match self.failures {
            _ if has_moved => true,
            1.. => age >= RETRY_MAX.min(FIRST_RETRY * (1 << (self.failures - 1).min(10))),
            0 if now.is_blind && then.is_blind => age >= WHILE_BLIND,
            0 if now.is_blind => age >= BLIND_GAP_LEAST,
            0 => age >= REFRESH,
        }
    }
}

/// Calls `network.dns_update`, if that is set.
pub struct Updater {
    network: Network,
    last: Option<Call>,
}

impl Updater {
    /// One that has not called yet.
    pub fn new(network: Network) -> Self {
        Self { network, last: None }
    }
}

impl Worker for Updater {
    type Role = porch_circle::Circle;
    const NAME: &'static str = "following this home's address";
    const PAUSE: Duration = Duration::from_secs(1);

    async fn step(&mut self, circle: &Arc<Self::Role>) -> Result<()> {
        const JOB: &str = "updating the DNS name";
        let host: &Host = (**circle).as_ref();
        let Some(url) = &host.settings().dns_update else {
            self.last = None;
            host.note_outcome(JOB, &Ok(()));
            return Ok(());
        };
        let found = self.network.reachability();
        let text = |ip: Option<IpAddr>| ip.map(|ip| ip.to_string()).unwrap_or_default();
        // What friends saw may be out of date. Without an address, a service takes the caller's.
        let known = found.public_ipv4.filter(|_| found.sees_own_address);
        let now = Situation {
            url: url.filled(&[("{ipv4}", &text(known)), ("{ipv6}", &text(found.public_ipv6))]),
            ipv4: found.public_ipv4,
            is_blind: !found.sees_own_address && !self.network.is_in_touch(),
        };
        if let Some(last) = &mut self.last {
            last.situation.is_blind &= now.is_blind;
        }
        let is_due =
            self.last.as_ref().is_none_or(|last| last.is_outdated(&now, last.at.elapsed()));
        if is_due && found.router.mapping != PortMapping::Searching {
            let outcome = update(&now.url, found.own_ips.iter().any(IpAddr::is_ipv4)).await;
            let failed_before = self.last.as_ref().map_or(0, |last| last.failures);
            let failures = if outcome.is_ok() { 0 } else { failed_before.saturating_add(1) };
            self.last = Some(Call { at: Instant::now(), situation: now, failures });
            host.note_outcome(JOB, &outcome);
        }
        Ok(())
    }
}

async fn update(url: &Url, over_ipv4: bool) -> Result<()> {
    let manner = Manner { redirects: 3, over_ipv4, reads_answer: true };
    let answer = fetch::call(url, manner, |agent, uri| agent.get(uri).call()).await?;
    let first = answer.split(|c: char| !c.is_alphanumeric()).find(|word| !word.is_empty());
    let word = first.unwrap_or_default().to_lowercase();
    ensure!(
        !REFUSALS.contains(&word.as_str()),
        "{} answered \"{}\"; check the name and the login in network.dns_update",
        url.host(),
        printable(&word)
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn calls_come_at_once_for_a_new_address_and_sparingly_otherwise() {
        let situation = |ipv4: &str, is_blind| Situation {
            url: Url::parse("http://dns.example/").unwrap().unwrap(),
            ipv4: ipv4.parse().ok(),
            is_blind,
        };
        let first_due = |then, failures, now| {
            let call = Call { at: Instant::now(), situation: then, failures };
            (0..).find(|seconds| call.is_outdated(&now, Duration::from_secs(*seconds))).unwrap()
        };
        let (seeing, blind) = (situation("192.0.2.1", false), situation("192.0.2.1", true));
        assert_eq!(first_due(seeing.clone(), 0, situation("192.0.2.2", false)), 0);
        assert_eq!(first_due(seeing.clone(), 0, situation("", false)), 86_400);
        assert_eq!(first_due(seeing.clone(), 0, blind.clone()), 30);
        assert_eq!(first_due(blind.clone(), 0, blind), 600);
        assert_eq!(
            [1, 3, u32::MAX].map(|it| first_due(seeing.clone(), it, seeing.clone())),
            [10, 40, 3600]
        );
    }
}

//! `doctor`: what is reachable, how, and what to do about what is not.

use std::{net::IpAddr, time::Duration};

use futures::{StreamExt, stream};
use porch_circle::{Circle, Friend, uplink};
use porch_core::{text::list, units};
use porch_host::report::Report;
use porch_network::{Network, PortMapping, Reachability, Route, Verdict};
use serde::Serialize;

/// Friends dialled at once.
const PROBES_AT_ONCE: usize = 32;
/// Covers the search for a router, or for a relay, just after a start or a join.
const SETTLING: Duration = Duration::from_secs(12);
const SETTLING_POLL: Duration = Duration::from_millis(100);

/// How friends get to this gateway.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
enum Reach {
    Direct,
    Relayed,
    No,
    Untested,
    ThisMachineOnly,
}

#[derive(Serialize)]
struct Diagnosis {
    reachable: Reach,
    address: String,
    port: u16,
    own_addresses: Vec<IpAddr>,
    seen_as: Option<IpAddr>,
    upnp: PortMapping,
    relays: Vec<String>,
    homes: Vec<Way>,
    /// The caps in force, in bytes a second.
    upload: Option<u64>,
    download: Option<u64>,
    paused: Option<String>,
    advice: Vec<String>,
}

/// How this gateway gets to one friend.
#[derive(Serialize)]
struct Way {
    name: String,
    route: Option<Route>,
    over_tcp: bool,
    round_trip_ms: Option<u128>,
    problem: Option<String>,
}

/// Dials every friend, has one dial back, and reports.
pub async fn examine(circle: &Circle, network: &Network) -> Report {
    settle(circle, network).await;
    let probes = stream::iter(circle.friends()).map(|friend| way_to(network, friend));
    let probes = probes.buffer_unordered(PROBES_AT_ONCE).collect::<Vec<_>>();
    let (mut homes, found) = tokio::join!(probes, network.test_reachability());
    homes.sort_by(|a, b| a.name.cmp(&b.name));
    let relays = found.relays.iter().filter_map(|key| circle.friend_with_key(*key));
    let mut diagnosis = Diagnosis {
        reachable: reach(&found),
        address: network.share_address(),
        port: network.port(),
        relays: relays.map(|friend| friend.name).collect(),
        own_addresses: found.own_ips,
        seen_as: found.seen_as,
        upnp: found.upnp,
        homes,
        upload: network.bandwidth().upload,
        download: network.bandwidth().download,
        paused: uplink::why_paused(circle),
        advice: Vec::new(),
    };
    diagnosis.advice = diagnosis.advise(found.has_public_address);
    Report::new(diagnosis.render(), diagnosis)
}

/// What to say with an invitation that may not work from outside this home.
pub async fn invitation_warning(circle: &Circle, network: &Network) -> Option<&'static str> {
    settle(circle, network).await;
    let found = network.reachability();
    match reach(&found) {
        Reach::No => {}
        Reach::Untested if !found.has_public_address => {}
        _ => return None,
    }
    Some(
        "This gateway cannot be reached from the internet, so the code may work only on this \
         network.\nAsk your friend to invite you instead, or see `porch-gateway doctor`.",
    )
}

async fn settle(circle: &Circle, network: &Network) {
    let is_settled = || {
        let found = network.reachability();
        let relay_may_come = reach(&found) == Reach::Untested && !circle.friends().is_empty();
        found.has_public_address || !(found.upnp == PortMapping::Searching || relay_may_come)
    };
    let deadline = tokio::time::Instant::now() + SETTLING;
    while !is_settled() && tokio::time::Instant::now() < deadline {
        tokio::time::sleep(SETTLING_POLL).await;
    }
}

fn reach(found: &Reachability) -> Reach {
    match found.verdict {
        Verdict::ThisMachineOnly => Reach::ThisMachineOnly,
        Verdict::Reachable => Reach::Direct,
        _ if !found.relays.is_empty() => Reach::Relayed,
        Verdict::Unreachable => Reach::No,
        Verdict::Untested => Reach::Untested,
    }
}

async fn way_to(network: &Network, friend: Friend) -> Way {
    let probed = network.probe(friend.key).await;
    let probe = probed.as_ref().ok();
    Way {
        name: friend.name,
        route: probe.map(|probe| probe.route),
        over_tcp: probe.is_some_and(|probe| probe.over_tcp),
        round_trip_ms: probe.map(|probe| probe.round_trip.as_millis()),
        problem: probed.err().map(|error| error.to_string()),
    }
}

impl Diagnosis {
    fn advise(&self, has_public_address: bool) -> Vec<String> {
        let (port, mut advice) = (self.port, Vec::new());
        let own = self.own_addresses.iter().find(|ip| ip.is_ipv4());
        let own = own.map_or("this machine".to_owned(), IpAddr::to_string);
        let is_translated = match self.seen_as {
            Some(seen) => !self.own_addresses.contains(&seen),
            None => !has_public_address,
        };
        let open_port = match self.upnp {
            PortMapping::SecondNat => "Your router has no public address: another router, or your \
                provider's, stands before it. Ask the provider for a public IPv4 address."
                .to_owned(),
            PortMapping::Off if is_translated => format!(
                "In your router, forward UDP and TCP port {port} to {own}; or set network.upnp to true."
            ),
            PortMapping::Mapped => {
                format!("Let UDP and TCP port {port} through this machine's firewall.")
            }
            _ if is_translated => format!(
                "In your router, forward UDP and TCP port {port} to {own}, or switch UPnP on."
            ),
            _ => format!("Let UDP and TCP port {port} through the firewall."),
        };
        match self.reachable {
            Reach::Direct => {}
            Reach::ThisMachineOnly => advice.push(
                "Run `porch-gateway config set listen.wan 0.0.0.0:7400` and restart the gateway."
                    .to_owned(),
            ),
            Reach::Relayed => {
                advice.push(format!("Nothing is needed. To do without a relay: {open_port}"))
            }
            Reach::Untested if self.homes.is_empty() && has_public_address => {
                advice.push(
                    "Invite a friend, or join one: only a friend can test the way in.".into(),
                );
            }
            Reach::No | Reach::Untested => advice.extend([
                open_port,
                "Or have one reachable home in the circle, which then relays for the others. A \
                 small rented server will do: `porch-gateway setup --relay-only`."
                    .to_owned(),
            ]),
        }
        let silent = self.homes.iter().filter(|way| way.route.is_none());
        match &silent.map(|way| way.name.clone()).collect::<Vec<_>>()[..] {
            [] => {}
            all if all.len() == self.homes.len() && all.len() > 1 => {
                advice
                    .insert(0, "No friend answers: check this machine's connection first.".into());
            }
            some => advice.push(format!(
                "Ask {} whether the gateway is on, and what `porch-gateway doctor` says there.",
                list(some)
            )),
        }
        advice
    }

    fn render(&self) -> String {
        let headline = match self.reachable {
            Reach::Direct => "Friends can reach this gateway directly.".to_owned(),
            Reach::Relayed => format!(
                "Friends reach this gateway through {}, and then directly where the routers allow.",
                list(&self.relays)
            ),
            Reach::No => "Friends cannot reach this gateway, and no member relays for it.".into(),
            Reach::Untested => "No friend could test whether this gateway can be reached.".into(),
            Reach::ThisMachineOnly => "Only this machine can reach this gateway.".into(),
        };
        let upnp = match self.upnp {
            PortMapping::Off => "off",
            PortMapping::Searching => "looking for the router",
            PortMapping::Mapped => "the router forwards the port",
            PortMapping::NoRouter => "no router offers it",
            PortMapping::Refused => "the router did not forward the port",
            PortMapping::SecondNat => "the router has no public address",
        };
        let own: Vec<String> = self.own_addresses.iter().map(IpAddr::to_string).collect();
        let cap =
            |rate: Option<u64>| rate.map_or("unlimited".into(), |rate| units::size(rate) + "/s");
        let caps = format!("upload {}, download {}", cap(self.upload), cap(self.download));
        let mut lines = vec![
            headline,
            String::new(),
            format!("Listening  port {} of {}", self.port, list(&own)),
            format!("Seen as    {}", self.seen_as.map_or("unknown".into(), |ip| ip.to_string())),
            format!("UPnP       {upnp}"),
            format!("Caps       {}", self.paused.as_ref().unwrap_or(&caps)),
            format!("Address    {}", self.address),
        ];
        let width = self.homes.iter().map(|way| way.name.chars().count()).max().unwrap_or(0);
        lines.extend((!self.homes.is_empty()).then(|| "\nFrom here to friends".to_owned()));
        lines.extend(
            self.homes.iter().map(|way| format!("  {:width$}  {}", way.name, way.describe())),
        );
        lines.extend((!self.advice.is_empty()).then(|| "\nWhat to do".to_owned()));
        lines.extend(self.advice.iter().map(|advice| format!("  {advice}")));
        lines.join("\n")
    }
}

impl Way {
    fn describe(&self) -> String {
        let how = match self.route {
            None => return format!("not reached: {}", self.problem.as_deref().unwrap_or_default()),
            Some(Route::Relayed) => "through a relay",
            Some(Route::Direct) if self.over_tcp => "direct over TCP, as UDP does not get through",
            Some(Route::Direct) => "direct",
        };
        format!("{how}, {} ms", self.round_trip_ms.unwrap_or(0))
    }
}

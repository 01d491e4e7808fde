//! Every setting of the gateway: its key, default, meaning and how it is read.

use std::{
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Context, Result, anyhow, bail, ensure};
use porch_core::{
    limits,
    text::{self, printable},
    units::{self, parse_duration, parse_size},
};
use porch_policy::{placement::Placement, repair::Trigger, timeout::Rule};

use crate::{
    alerts::webhook::{Format, Url},
    uplink::schedule::{Schedule, parse_usable_rate},
    web::{Audience, guard::Subnet},
};

/// One line of `config.toml`.
pub struct Setting {
    pub key: &'static str,
    pub default: &'static str,
    pub meaning: &'static str,
    /// Whether a running daemon takes up a change.
    pub live: bool,
    read: fn(&mut Settings, &str) -> Result<()>,
}

/// Declares the settings once, as both the typed struct and the table.
macro_rules! settings {
    ($($key:literal $(($restart:ident))? => $field:ident: $type:ty = $default:literal, $read:expr,
        $meaning:literal;)*) => {
        /// The settings in force.
        #[derive(Debug, Clone)]
        pub struct Settings {
            $(#[doc = $meaning] pub $field: $type,)*
        }

        impl Settings {
            /// The settings of an empty file.
            pub fn defaults() -> Result<Self> {
                Ok(Self { $($field: $read($default)?,)* })
            }
        }

        /// Every setting, in the order of the file.
        pub const SETTINGS: &[Setting] = &[$(Setting {
            key: $key,
            default: $default,
            meaning: $meaning,
            live: stringify!($($restart)?).is_empty(),
            read: |settings, value| {
                settings.$field = $read(value)?;
                Ok(())
            },
        },)*];
    };
}

settings! {
    "listen.lan" (restart) => listen_lan: SocketAddr = "0.0.0.0:7401", socket,
        "Where this home's devices reach the gateway (UDP). Port 0 picks a free one and keeps it.";
    "listen.wan" (restart) => listen_wan: SocketAddr = "0.0.0.0:7400", socket,
        "Where friends' gateways reach it (UDP and TCP).";
    "listen.http" (restart) => listen_http: SocketAddr = "0.0.0.0:7480", socket,
        "Where the web page and restic's REST protocol are served.";

    "network.upnp" (restart) => upnp: bool = "true", switch,
        "Ask the router to forward the port of listen.wan.";
    "network.mdns" (restart) => mdns: bool = "true", switch,
        "Announce the gateway on the LAN, so that devices find it after its address changes.";
    "network.announce" (restart) => announce: Vec<String> = "", addresses,
        "More addresses at which friends can reach listen.wan, such as a DNS name and port.";
    "network.upload" => upload: Schedule = "unlimited", Schedule::parse,
        "The most that blocks may take of the uplink: 2MB/s, 20Mbit/s or unlimited. By local time: 5MB/s, mon-fri 08:00-18:00 1MB/s, sat 20:00-23:00 paused.";
    "network.download" => download: Schedule = "unlimited", Schedule::parse,
        "The same for the downlink.";
    "network.back_off" => back_off: bool = "true", switch,
        "Send more slowly when the line's delay rises, so that calls and games go on.";
    "network.relay" => relay: Option<u64> = "2MB/s", relay,
        "The most that is relayed between members that cannot reach each other: a rate, unlimited or off.";
    "network.relay_only" (restart) => relay_only: bool = "false", switch,
        "For a small rented server: relay, take no blocks, and keep listen.lan and listen.http on loopback.";

    "storage.path" (restart) => storage_path: Option<PathBuf> = "", folder,
        "The folder for objects, stripes and blocks. Empty: `storage` in the state folder.";
    "storage.buffer" => buffer: u64 = "4GiB", buffer,
        "Disk space for data that is passing through; 256MiB at least.";
    "storage.keep" => keep: u64 = "0", parse_size,
        "Disk space in which the gateway keeps friends' blocks itself.";
    "storage.local_copy" => local_copy: u64 = "0", parse_size,
        "Disk space for a copy of this home's own vaults: quick restores and cheap repairs.";
    "storage.quota" => quota: Option<u64> = "auto", |value| or_auto(value, parse_size),
        "The most that one friend may store here. auto: all there is, less half a fair share for each other friend.";

    "coding.k" => k: Option<u16> = "auto", |value| or_auto(value, blocks),
        "Blocks needed to rebuild a stripe.";
    "coding.n" => n: Option<u16> = "auto", |value| or_auto(value, blocks),
        "Blocks placed for each stripe, at as many homes.";

    "repair.policy" => trigger: Trigger = "eager", trigger,
        "When missing blocks are rebuilt after a timeout: eager, sampling or threshold.";
    "repair.timeout" => timeout: Rule = "adaptive", timeout,
        "How long a home may be silent before it is written off: adaptive, published, or a duration such as 72h.";

    "placement.policy" => placement: Placement = "buddy", placement,
        "Which homes share a stripe: buddy (clusters), chain or global.";

    "alerts.webhook" => webhook: Option<Url> = "", Url::parse,
        "A URL that is told when an alert begins and ends, such as a topic of ntfy.";
    "alerts.format" => webhook_format: Format = "auto", webhook_format,
        "The form of its messages: json, ntfy, or auto, which picks ntfy for a host with that in its name.";
    "alerts.stale_after" => stale_after: Option<Duration> = "3d", interval_or_off,
        "Alert when a device has had no safe backup for this long; or off.";
    "alerts.heartbeat" => heartbeat: Option<Url> = "", Url::parse,
        "A URL that is called while the gateway runs, so that a service elsewhere notices when it stops.";
    "alerts.heartbeat_every" => heartbeat_every: Duration = "5m", interval,
        "How often the heartbeat URL is called.";

    "drills.every" => drill_every: Option<Duration> = "24h", interval_or_off,
        "How often a random stripe is fetched from friends and checked; or off.";

    "web.hosts" => web_hosts: Vec<String> = "", host_names,
        "DNS names under which the page is opened. IP addresses and local names need no entry.";
    "web.networks" => web_networks: Vec<Subnet> = "", subnets,
        "Networks that count as the LAN besides the private ranges, such as 100.64.0.0/10 for a VPN.";
    "web.metrics" => metrics: Audience = "loopback", audience,
        "Who may read /metrics, which needs no login: loopback, lan or off.";

    "timing.hour" => hour: Duration = "1h", hour,
        "The real length of one policy hour. For tests: a shorter hour also shortens the trash and grace periods.";
}

impl Setting {
    /// The setting with this key.
    pub fn named(key: &str) -> Result<&'static Self> {
        let found = SETTINGS.iter().find(|setting| setting.key.eq_ignore_ascii_case(key.trim()));
        found.with_context(|| {
            let nearest = text::nearest(key, SETTINGS.iter().map(|setting| setting.key));
            format!(
                "there is no setting \"{}\"; did you mean {}? `porch-gateway config show` lists them",
                printable(key),
                nearest.unwrap_or_default()
            )
        })
    }

    /// Reads `value` into `settings`.
    pub fn apply(&self, settings: &mut Settings, value: &str) -> Result<()> {
        (self.read)(settings, value.trim()).with_context(|| format!("bad value for {}", self.key))
    }
}

impl Settings {
    /// A relay stands on the open internet, where only `listen.wan` belongs.
    pub fn fitted_to_role(mut self) -> Self {
        if self.relay_only {
            self.listen_lan.set_ip(std::net::Ipv4Addr::LOCALHOST.into());
            self.listen_http.set_ip(std::net::Ipv4Addr::LOCALHOST.into());
        }
        self
    }

    /// Checks what no single setting can.
    pub fn check(&self) -> Result<()> {
        if let (Some(k), Some(n)) = (self.k, self.n) {
            ensure!(
                k <= n,
                "coding.k ({k}) cannot be above coding.n ({n}); change the other first"
            );
        }
        Ok(())
    }
}

fn socket(value: &str) -> Result<SocketAddr> {
    let parsed = value.replace("localhost:", "127.0.0.1:").parse();
    parsed.map_err(|_| not(value, "an address and port such as 0.0.0.0:7400"))
}

fn switch(value: &str) -> Result<bool> {
    let choices = [("true", true), ("on", true), ("yes", true)];
    let choices = [choices, [("false", false), ("off", false), ("no", false)]].concat();
    one_of(value, &choices).map_err(|_| not(value, "true or false"))
}

fn addresses(value: &str) -> Result<Vec<String>> {
    let checked = |word: &str| match porch_network::check_address(word) {
        Ok(()) => Ok(word.to_owned()),
        Err(_) => Err(not(word, "a name or address with a port, such as oak.example.org:7400")),
    };
    value.split([',', ' ']).filter(|word| !word.is_empty()).map(checked).collect()
}

fn relay(value: &str) -> Result<Option<u64>> {
    let is_off = value == "0" || switch(value).is_ok_and(|on| !on);
    if is_off { Ok(Some(0)) } else { parse_usable_rate(value) }
}

fn folder(value: &str) -> Result<Option<PathBuf>> {
    match PathBuf::from(value) {
        _ if value.is_empty() => Ok(None),
        path if path.is_absolute() => Ok(Some(path)),
        _ => Err(not(value, "a full path such as /mnt/disk/porch")),
    }
}

fn buffer(value: &str) -> Result<u64> {
    let bytes = parse_size(value)?;
    let least = limits::BUFFER_BYTES_MIN;
    ensure!(bytes >= least, "the buffer needs at least {}", units::size(least));
    Ok(bytes)
}

fn blocks(value: &str) -> Result<u16> {
    let count = value.parse().ok().filter(|count| (1..=limits::BLOCKS_MAX).contains(count));
    count.ok_or_else(|| not(value, &format!("auto or a number from 1 to {}", limits::BLOCKS_MAX)))
}

fn trigger(value: &str) -> Result<Trigger> {
    use Trigger::{Eager, Sampling, Threshold};
    one_of(value, &[("sampling", Sampling), ("threshold", Threshold), ("eager", Eager)])
}

fn placement(value: &str) -> Result<Placement> {
    use Placement::{Buddy, Chain, Global};
    one_of(value, &[("buddy", Buddy), ("chain", Chain), ("global", Global)])
}

fn timeout(value: &str) -> Result<Rule> {
    one_of(value, &[("adaptive", Rule::Adaptive), ("published", Rule::Published)]).or_else(|_| {
        let hours = parse_duration(value).ok().map(|span| span.as_secs().div_ceil(3600));
        match hours.and_then(|hours| u32::try_from(hours).ok()) {
            Some(hours @ 1..) => Ok(Rule::Fixed { hours }),
            _ => Err(not(value, "adaptive, published or a duration such as 72h")),
        }
    })
}

fn webhook_format(value: &str) -> Result<Format> {
    one_of(value, &[("auto", Format::Auto), ("json", Format::Json), ("ntfy", Format::Ntfy)])
}

fn interval(value: &str) -> Result<Duration> {
    let span = parse_duration(value)?;
    ensure!(span >= Duration::from_secs(1), "it must be at least 1s");
    Ok(span)
}

fn interval_or_off(value: &str) -> Result<Option<Duration>> {
    if switch(value).is_ok_and(|on| !on) { Ok(None) } else { interval(value).map(Some) }
}

fn words(value: &str) -> impl Iterator<Item = &str> {
    value.split([',', ' ']).filter(|word| !word.is_empty())
}

fn host_names(value: &str) -> Result<Vec<String>> {
    let names: Vec<String> = words(value).map(str::to_owned).collect();
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-.:".contains(c);
    let is_name = |name: &str| {
        name.chars().all(is_plain) && (!name.contains(':') || name.parse::<IpAddr>().is_ok())
    };
    match names.iter().find(|name| !is_name(name)) {
        Some(name) => Err(not(name, "a name such as porch.example.org, without a port")),
        None => Ok(names),
    }
}

fn subnets(value: &str) -> Result<Vec<Subnet>> {
    words(value).map(str::parse).collect()
}

fn audience(value: &str) -> Result<Audience> {
    use Audience::{Lan, Loopback, Nobody};
    one_of(value, &[("loopback", Loopback), ("lan", Lan), ("off", Nobody)])
}

fn hour(value: &str) -> Result<Duration> {
    let span = parse_duration(value)?;
    if !(Duration::from_millis(1)..=Duration::from_secs(24 * 3600)).contains(&span) {
        bail!("a policy hour lasts from 1ms to 24h");
    }
    Ok(span)
}

fn or_auto<T, E: Into<anyhow::Error>>(
    value: &str,
    read: fn(&str) -> Result<T, E>,
) -> Result<Option<T>> {
    if value.eq_ignore_ascii_case("auto") {
        Ok(None)
    } else {
        read(value).map(Some).map_err(E::into)
    }
}

fn one_of<T: Copy>(value: &str, choices: &[(&str, T)]) -> Result<T> {
    let chosen = choices.iter().find(|(name, _)| name.eq_ignore_ascii_case(value));
    chosen.map(|(_, choice)| *choice).ok_or_else(|| {
        let names: Vec<&str> = choices.iter().map(|(name, _)| *name).collect();
        not(value, &format!("one of {}", names.join(", ")))
    })
}

fn not(value: &str, wanted: &str) -> anyhow::Error {
    anyhow!("\"{}\" is not {wanted}", printable(value))
}

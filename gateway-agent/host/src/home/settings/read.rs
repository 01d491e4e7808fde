//! Reading each kind of value from what a person typed.

use std::{
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    time::Duration,
};

use anyhow::{Result, bail, ensure};
use porch_core::{
    limits,
    units::{self, parse_duration, parse_size},
};
use porch_policy::{placement::Placement, repair::Trigger, timeout::Rule};
use porch_settings::read::not;
pub use porch_settings::read::{interval, interval_or_off, switch};

use super::{
    http::{Audience, Format, Subnet},
    mail::Security,
    schedule::parse_usable_rate,
};

pub fn socket(value: &str) -> Result<SocketAddr> {
    let parsed = value.replace("localhost:", "127.0.0.1:").parse();
    parsed.map_err(|_| not(value, "an address and port such as 0.0.0.0:7400"))
}

pub fn addresses(value: &str) -> Result<Vec<String>> {
    let checked = |word: &str| {
        // A host alone gets the port of listen.wan, which is known only once that is open.
        porch_network::check_announcement(word).map(|()| word.to_owned()).map_err(|_| {
            not(word, "a name or address, such as oak.example.org or oak.example.org:7400")
        })
    };
    words(value).map(checked).collect()
}

pub fn relay_address(value: &str) -> Result<Option<String>> {
    match value {
        "" => Ok(None),
        _ if porch_network::is_relay_address(value) => Ok(Some(value.to_owned())),
        _ => Err(not(
            value,
            "a relay's address with its Ed25519 id, such as /dns/relay.example.org/tcp/4001/p2p/12D3KooW…",
        )),
    }
}

pub fn relay(value: &str) -> Result<Option<u64>> {
    let is_off = value == "0" || switch(value).is_ok_and(|on| !on);
    if is_off { Ok(Some(0)) } else { parse_usable_rate(value) }
}

pub fn folder(value: &str) -> Result<Option<PathBuf>> {
    match porch_core::typed::with_home(value.as_ref()) {
        _ if value.is_empty() => Ok(None),
        path if path.is_absolute() => Ok(Some(path)),
        _ => Err(not(value, "a full path such as /mnt/disk/porch")),
    }
}

pub fn buffer(value: &str) -> Result<u64> {
    let bytes = parse_size(value)?;
    let least = limits::BUFFER_BYTES_MIN;
    ensure!(bytes >= least, "the buffer needs at least {}", units::size(least));
    Ok(bytes)
}

pub fn blocks(value: &str) -> Result<u16> {
    let count = value.parse().ok().filter(|count| (1..=limits::BLOCKS_MAX).contains(count));
    count.ok_or_else(|| not(value, &format!("auto or a number from 1 to {}", limits::BLOCKS_MAX)))
}

pub fn trigger(value: &str) -> Result<Trigger> {
    use Trigger::{Eager, Sampling, Threshold};
    one_of(value, &[("sampling", Sampling), ("threshold", Threshold), ("eager", Eager)])
}

pub fn placement(value: &str) -> Result<Placement> {
    use Placement::{Buddy, Chain, Global};
    one_of(value, &[("buddy", Buddy), ("chain", Chain), ("global", Global)])
}

pub fn timeout(value: &str) -> Result<Rule> {
    one_of(value, &[("adaptive", Rule::Adaptive), ("published", Rule::Published)]).or_else(|_| {
        let hours = parse_duration(value).ok().map(|span| span.as_secs().div_ceil(3600));
        match hours.and_then(|hours| u32::try_from(hours).ok()) {
            Some(hours @ 1..) => Ok(Rule::Fixed { hours }),
            _ => Err(not(value, "adaptive, published or a duration such as 72h")),
        }
    })
}

pub fn webhook_format(value: &str) -> Result<Format> {
    one_of(value, &[("auto", Format::Auto), ("json", Format::Json), ("ntfy", Format::Ntfy)])
}

pub fn smtp_security(value: &str) -> Result<Security> {
    use Security::{Auto, Plain, StartTls, Tls};
    one_of(
        value,
        &[("auto", Auto), ("starttls", StartTls), ("tls", Tls), ("ssl", Tls), ("none", Plain)],
    )
}

fn words(value: &str) -> impl Iterator<Item = &str> {
    value.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty())
}

pub fn host_names(value: &str) -> Result<Vec<String>> {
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

pub fn subnets(value: &str) -> Result<Vec<Subnet>> {
    words(value).map(str::parse).collect()
}

pub fn audience(value: &str) -> Result<Audience> {
    use Audience::{Lan, Loopback, Nobody};
    one_of(value, &[("loopback", Loopback), ("lan", Lan), ("off", Nobody)])
}

pub fn hour(value: &str) -> Result<Duration> {
    let span = parse_duration(value)?;
    if !(Duration::from_millis(1)..=Duration::from_secs(24 * 3600)).contains(&span) {
        bail!("a policy hour lasts from 1ms to 24h");
    }
    Ok(span)
}

pub fn or_auto<T, E: Into<anyhow::Error>>(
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

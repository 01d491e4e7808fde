//! Every parser that Porch has of its own. The fuzzer and the tests share this file.

use std::{
    pin::pin,
    sync::LazyLock,
    task::{Context, Poll, Waker},
};

use porch_core::{
    cbor,
    code::{Code, Purpose},
    ids::{Hash, StripeId},
    keys::SecretKey,
    manifest::{CheckedManifest, Contents, Manifest},
    phrase::Phrase,
    roster::{Entry, Home, Roster},
    text, units,
    vaults::DeviceVault,
};
use porch_gateway::{
    home::{config_file, identity::Identity, settings::schedule::Schedule},
    peer::Watch,
    serve::rest::{Target, range::Span},
};
use porch_wire::{away, circle, frame, lan, tunnel};

/// Tells whether it accepts an input. It must never panic.
pub type Parser = fn(&[u8]) -> bool;

pub const PARSERS: [(&str, Parser); 36] = [
    ("lan-requests", read::<lan::Request>),
    ("lan-replies", read::<lan::Reply>),
    ("lend-requests", read::<lan::LendRequest>),
    ("lend-replies", read::<lan::LendReply>),
    ("circle-requests", read::<circle::Request>),
    ("circle-replies", roster),
    ("manifest", manifest),
    ("contents", contents),
    ("block-file", |mut bytes| porch_store::blocks::read_header(&mut bytes).is_ok()),
    ("audit-proof", |bytes| porch_store::audit::verify(bytes, Hash::of(&[1; 2048]), 0)),
    ("history", history),
    ("phrase", |bytes| typed(bytes, |text| Phrase::parse(text).is_ok())),
    ("code", |bytes| typed(bytes, code)),
    ("quantity", |bytes| typed(bytes, quantity)),
    ("address", |bytes| typed(bytes, |text| porch_network::find_addresses(text, 7400).is_ok())),
    ("place", |bytes| typed(bytes, |text| porch_places::Address::parse(text).is_ok())),
    ("marker", |bytes| porch_places::Marker::parse(bytes).is_ok_and(|it| it.is_some())),
    ("person", |bytes| typed(bytes, |text| text.parse::<DeviceVault>().is_ok())),
    ("gateway-settings", |bytes| typed(bytes, |text| config_file::settings_of(text).is_ok())),
    ("rest-request", |bytes| {
        typed(bytes, |text| Target::parse(text).is_some() & Span::parse(Some(text), 99).is_some())
    }),
    ("trace", |bytes| porch_simulator::trace::Trace::from_avt(bytes).is_ok()),
    ("tree", porch_agent::parsers::tree),
    ("objects", porch_agent::parsers::objects),
    ("device-settings", |bytes| typed(bytes, porch_agent::parsers::settings)),
    ("excludes", |bytes| typed(bytes, porch_agent::parsers::excludes)),
    ("knocks", knock),
    ("knock-answers", read::<away::Answer>),
    ("tunnel-packet", |mut bytes| at_once(tunnel::read_packet(&mut bytes)).is_ok()),
    ("away-address", |bytes| typed(bytes, porch_agent::parsers::away_address)),
    ("relay-address", |bytes| typed(bytes, porch_network::is_relay_address)),
    ("name", porch_agent::parsers::name),
    ("windows-path", |bytes| typed(bytes, porch_agent::parsers::windows_path)),
    ("moment", |bytes| typed(bytes, porch_agent::parsers::moment)),
    ("times-of-day", |bytes| typed(bytes, porch_agent::parsers::times_of_day)),
    ("approval-letters", |bytes| typed(bytes, porch_agent::parsers::approval_letters)),
    ("index-digest", porch_agent::parsers::index_digest),
];

pub fn named(name: &str) -> Option<Parser> {
    PARSERS.iter().find(|(known, _)| *known == name).map(|(_, parser)| *parser)
}

pub static IDENTITY: LazyLock<Identity> = LazyLock::new(|| {
    Identity::certify(&Phrase::from_entropy([0; 16]), SecretKey::from_seed(&[0; 32]), 1, 0)
});

fn typed(bytes: &[u8], parse: fn(&str) -> bool) -> bool {
    text::decode(bytes).is_ok_and(|text| parse(&text))
}

fn message<T: serde::de::DeserializeOwned>(mut bytes: &[u8]) -> Option<T> {
    at_once(frame::read(&mut bytes)).ok()
}

fn at_once<T>(reading: impl Future<Output = T>) -> T {
    match pin!(reading).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(read) => read,
        Poll::Pending => unreachable!("bytes in memory are always ready"),
    }
}

fn read<T: serde::de::DeserializeOwned>(bytes: &[u8]) -> bool {
    message::<T>(bytes).is_some()
}

fn knock(bytes: &[u8]) -> bool {
    let device = SecretKey::from_seed(&[2; 32]).public();
    message::<away::Knock>(bytes).is_some_and(|it| it.pass.is_none() || it.has_pass_for(device))
}

fn roster(bytes: &[u8]) -> bool {
    let open = |entries: Vec<Entry>| {
        entries.into_iter().filter_map(|entry| Home::open(entry).ok()).collect()
    };
    match message(bytes) {
        Some(circle::Reply::Homes(entries)) => Roster::default().merge(open(entries)),
        other => other.is_some(),
    }
}

/// Signs whatever it is given, since no fuzzer gets past a signature.
fn manifest(bytes: &[u8]) -> bool {
    let Ok(manifest) = cbor::decode::<Manifest>(bytes) else { return false };
    CheckedManifest::open(cbor::encode(&IDENTITY.attest(&manifest)))
        .is_ok_and(|checked| checked.seats() > 0)
}

/// Seals whatever it is given, for the same reason.
fn contents(bytes: &[u8]) -> bool {
    let Ok(contents) = cbor::decode::<Contents>(bytes) else { return false };
    Manifest { contents: contents.seal(&IDENTITY.stripe_key, &[0; 24]), ..sound_manifest() }
        .contents(&IDENTITY.stripe_key)
        .is_ok()
}

fn history(bytes: &[u8]) -> bool {
    use porch_policy::timeout::{Group, Pool, Rule};
    let Ok(Watch { mut history, .. }) = cbor::decode(bytes) else { return false };
    [Some(false), None, Some(true), Some(false)].into_iter().for_each(|seen| history.record(seen));
    let (pool, group) = (
        Pool::of([&history].into_iter()),
        Group { k: 2, n: 8, online: 2, online_week_ago: Some(3) },
    );
    [Rule::Adaptive, Rule::Published]
        .iter()
        .all(|rule| rule.hours(&history, &pool, group) < u32::MAX)
        && history.last_week().len() == 168
}

fn code(text: &str) -> bool {
    let _ = porch_network::unpack_addresses(&[text.as_bytes().to_vec()]);
    Code::parse(text, Purpose::Pair).is_ok_and(|code| code.sockets().len() <= code.addresses.len())
}

fn quantity(text: &str) -> bool {
    let is_any = units::parse_size(text).map(units::size).is_ok()
        | units::parse_duration(text).map(units::duration).is_ok();
    is_any | units::parse_rate(text).is_ok() | Schedule::parse(text).is_ok()
}

pub fn sound_manifest() -> Manifest {
    let (stripe, hashes) = (StripeId::new(1, 1), vec![Hash::default(); 9]);
    Manifest { stripe, k: 1, n: 1, block_len: 64, hashes, nonce: [0; 24], contents: Vec::new() }
}

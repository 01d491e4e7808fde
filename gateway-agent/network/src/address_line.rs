//! The Address line: a gateway's addresses as people pass them on, and reading it back.

use porch_core::{ids::PublicKey, limits};

use crate::{
    address::{self, Carrier},
    error::OpenError,
};

/// Enough for a name, both families, two relays and the LAN.
const ADDRESSES_SHOWN: usize = 6;

/// What the gateway with `key` published, best first. Each address also works alone. The first and
/// the relayed ones name the gateway.
pub fn shared_addresses(published: &[String], key: PublicKey) -> Vec<String> {
    let Some(peer) = address::peer_id(key) else { return Vec::new() };
    let parsed = published.iter().filter_map(|text| Some(address::parse(text)?.0));
    let shown = parsed.take(ADDRESSES_SHOWN).enumerate().map(|(rank, address)| {
        match rank == 0 || Carrier::of(&address) == Carrier::Relay {
            true => format!("{address}/p2p/{peer}"),
            false => address.to_string(),
        }
    });
    shown.collect()
}

/// The addresses in what a person pasted: the line of `porch-gateway status`, however a mail wrapped
/// or quoted it, or a host, which gets `port` if it has none.
pub fn find_addresses(pasted: &str, port: u16) -> Result<Vec<String>, OpenError> {
    let bad =
        || OpenError::BadAddress(pasted.trim().chars().take(limits::ADDRESS_BYTES_MAX).collect());
    if pasted.len() > limits::TYPED_BYTES_MAX {
        return Err(bad());
    }
    let is_gap = |c: char| c.is_whitespace() || "\"'`<>|\\“”„‘’«»\u{ad}\u{200b}".contains(c);
    let pieces: Vec<&str> = pasted.split(is_gap).filter(|piece| !piece.is_empty()).collect();
    let found =
        multiaddresses(&pieces).unwrap_or_else(|| host(&pieces, port).into_iter().collect());
    if found.is_empty() { Err(bad()) } else { Ok(found) }
}

/// `None` where nothing even starts like a multiaddress.
fn multiaddresses(pieces: &[&str]) -> Option<Vec<String>> {
    let whole = pieces.concat();
    let marks = ["/ip4/", "/ip6/", "/dns/", "/dns4/", "/dns6/"];
    let mut starts: Vec<usize> =
        marks.iter().flat_map(|mark| whole.match_indices(mark)).map(|(at, _)| at).collect();
    starts.sort_unstable();
    starts.first()?;
    let lengths = pieces.iter().map(|piece| piece.len());
    let ends: Vec<usize> =
        lengths.scan(0, |end, len| Some(*end + len).inspect(|it| *end = *it)).collect();
    let stops = starts.iter().skip(1).copied().chain([whole.len()]);
    let longest = |(&start, stop): (&usize, usize)| {
        let fitting = ends.iter().rev().copied().filter(|end| *end < stop);
        let mut texts =
            std::iter::once(stop).chain(fitting).filter_map(|end| whole.get(start..end));
        let found = texts.find(|text| address::parse(text).is_some())?;
        Some(found.trim_end_matches([',', '.']).to_owned())
    };
    Some(starts.iter().zip(stops).filter_map(longest).take(limits::ADDRESSES_MAX).collect())
}

fn host(pieces: &[&str], port: u16) -> Option<String> {
    let one = match pieces {
        [one] => one,
        [label, one] if label.trim_end_matches(':').eq_ignore_ascii_case("address") => one,
        _ => return None,
    };
    let readings = [(*one).to_owned(), address::with_port(one, port)];
    readings.into_iter().find(|it| address::parse(it).is_some())
}

#[cfg(test)]
mod tests {
    use porch_core::keys::SecretKey;

    use super::*;

    fn key(seed: u8) -> PublicKey {
        SecretKey::from_seed(&[seed; 32]).public()
    }

    #[test]
    fn finds_the_address_in_what_was_pasted() {
        let peer = address::peer_id(key(1)).unwrap();
        let address = format!("/ip4/192.0.2.1/udp/7400/quic-v1/p2p/{peer}");
        let (head, tail) = address.split_at(50);
        let ways = [
            format!("Address  {address}"),
            format!("> Address  {head}\r\n> {tail}\r\n> Page     http://192.0.2.1:7480"),
            format!("Here it is: “{head} {tail}”."),
        ];
        for pasted in ways {
            assert_eq!(find_addresses(&pasted, 9), Ok(vec![address.clone()]), "{pasted}");
        }
        let hosts = [
            ("oak.example", "oak.example:9"),
            ("Address: 'oak:7'", "oak:7"),
            ("192.0.2.1", "192.0.2.1:9"),
            ("2001:db8::1", "[2001:db8::1]:9"),
            ("[2001:db8::1]", "[2001:db8::1]:9"),
        ];
        for (pasted, address) in hosts {
            assert_eq!(find_addresses(pasted, 9), Ok(vec![address.to_owned()]));
        }
        for pasted in ["", "my friend", "oak:0", "1.2.3", "http://oak:7480", head] {
            assert!(find_addresses(pasted, 9).is_err(), "{pasted}");
        }
    }

    #[test]
    fn a_line_of_several_addresses_survives_wrapping_at_any_width() {
        let relay = address::peer_id(key(2)).unwrap();
        let published = [
            "/dns/oak.example/udp/7400/quic-v1".to_owned(),
            format!("/ip4/192.0.2.1/udp/7400/quic-v1/p2p/{relay}/p2p-circuit"),
            "/ip6/2001:db8::1/udp/7400/quic-v1".to_owned(),
            "/ip4/192.168.1.2/udp/7400/quic-v1".to_owned(),
        ];
        let shown = shared_addresses(&published, key(1));
        assert_eq!(shown.iter().filter(|it| address::parse(it).unwrap().1.is_some()).count(), 2);
        let line = format!("Address  {}", shown.join(" "));
        for width in 10..line.len() {
            let rows = line.as_bytes().chunks(width).map(String::from_utf8_lossy);
            let mail = format!("> {}\r\n> Page  http://a", rows.collect::<Vec<_>>().join("\r\n> "));
            assert_eq!(find_addresses(&mail, 9).as_ref(), Ok(&shown), "{mail}");
        }
    }
}

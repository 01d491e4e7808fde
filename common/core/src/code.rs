//! One-time codes: an invitation to the circle, or the pairing of a device.

use std::{
    fmt,
    net::{IpAddr, SocketAddr},
};

use data_encoding::BASE32_NOPAD_VISUAL as BASE32;

use crate::{
    ids::{CodeSecret, Hash, PublicKey},
    limits,
};

const VERSION: u8 = 1;
const CHECKSUM_BYTES: usize = 3;
/// The version, the key and the secret.
const FIXED_BYTES: usize = 1 + size_of::<PublicKey>() + size_of::<CodeSecret>();

/// What a code is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// Brings a home into the circle.
    Join,
    /// Joins a device to its home.
    Pair,
}

impl Purpose {
    fn prefix(self) -> &'static str {
        match self {
            Self::Join => "join",
            Self::Pair => "pair",
        }
    }
}

/// Why typed text is not the wanted code.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum CodeError {
    #[error("this code is mistyped or cut short; copy all of it again")]
    Damaged,
    #[error(
        "this is a device's pairing code; use it with `porch pair`, or ask your friend to run `porch-gateway invite`"
    )]
    IsForPairing,
    #[error(
        "this is an invitation for a gateway; use it with `porch-gateway join`, or run `porch-gateway pair` for a device's code"
    )]
    IsAnInvitation,
    #[error("this code has format version {0}, made by a newer Porch; upgrade Porch here")]
    Newer(u8),
}

/// Where to find a gateway, the key it must show, and a secret that works once.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Code {
    pub purpose: Purpose,
    pub gateway: PublicKey,
    pub secret: CodeSecret,
    /// Binary multiaddresses in an invitation, [`pack_socket`] values in a pairing code.
    pub addresses: Vec<Vec<u8>>,
}

impl Code {
    /// Reads a code, whatever a chat program or a typist did to its case, spacing and quoting.
    pub fn parse(typed: &str, wanted: Purpose) -> Result<Self, CodeError> {
        if typed.len() > limits::TYPED_BYTES_MAX {
            return Err(CodeError::Damaged);
        }
        let letters: String = typed.chars().filter(char::is_ascii_alphanumeric).collect();
        let letters = letters.to_ascii_lowercase();
        // People paste the whole suggested command, so the code may start at a later prefix.
        let mut outcome = Err(CodeError::Damaged);
        for purpose in [Purpose::Join, Purpose::Pair] {
            for (at, prefix) in letters.match_indices(purpose.prefix()) {
                if outcome == Err(CodeError::Damaged) {
                    outcome = Self::decode_start(purpose, &letters[at + prefix.len()..]);
                }
            }
        }
        match (outcome?, wanted) {
            (code, _) if code.purpose == wanted => Ok(code),
            (_, Purpose::Join) => Err(CodeError::IsForPairing),
            (_, Purpose::Pair) => Err(CodeError::IsAnInvitation),
        }
    }

    /// The addresses of a pairing code.
    pub fn sockets(&self) -> Vec<SocketAddr> {
        self.addresses.iter().filter_map(|bytes| unpack_socket(bytes)).collect()
    }

    /// Reads a code that other words may follow. It can end only where one of its addresses does.
    fn decode_start(purpose: Purpose, letters: &str) -> Result<Self, CodeError> {
        let byte_at = |at: usize| {
            let group = letters.get(at / 5 * 8..)?.chars().chain(std::iter::repeat('a')).take(8);
            let group = group.collect::<String>().to_ascii_uppercase();
            BASE32.decode(group.as_bytes()).ok()?.get(at % 5).copied()
        };
        let mut body_len = FIXED_BYTES;
        for _ in 0..=limits::ADDRESSES_MAX {
            let Some(start) = letters.get(..BASE32.encode_len(body_len + CHECKSUM_BYTES)) else {
                break;
            };
            if let Ok(code) = Self::decode(purpose, start) {
                return Ok(code);
            }
            let Some(address_len) = byte_at(body_len) else { break };
            body_len += 1 + usize::from(address_len);
        }
        Self::decode(purpose, letters)
    }

    fn decode(purpose: Purpose, letters: &str) -> Result<Self, CodeError> {
        let bytes =
            BASE32.decode(letters.to_ascii_uppercase().as_bytes()).or(Err(CodeError::Damaged))?;
        let (body, sum) = bytes.split_last_chunk().ok_or(CodeError::Damaged)?;
        if *sum != checksum(purpose, body) {
            return Err(CodeError::Damaged);
        }
        match body.split_first() {
            Some((&VERSION, fields)) => Self::fields(purpose, fields).ok_or(CodeError::Damaged),
            Some((&version, _)) if version > VERSION => Err(CodeError::Newer(version)),
            _ => Err(CodeError::Damaged),
        }
    }

    fn fields(purpose: Purpose, bytes: &[u8]) -> Option<Self> {
        let (gateway, rest) = bytes.split_first_chunk()?;
        let (secret, mut rest) = rest.split_first_chunk()?;
        let mut addresses = Vec::new();
        while let Some((&len, tail)) = rest.split_first() {
            let (address, tail) = tail.split_at_checked(len.into())?;
            addresses.push(address.to_vec());
            rest = tail;
        }
        Some(Self { purpose, gateway: PublicKey(*gateway), secret: CodeSecret(*secret), addresses })
    }
}

impl fmt::Display for Code {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut bytes = [&[VERSION][..], &self.gateway.0, &self.secret.0].concat();
        for address in &self.addresses {
            if let Ok(len) = u8::try_from(address.len()) {
                bytes.push(len);
                bytes.extend(address);
            }
        }
        bytes.extend(checksum(self.purpose, &bytes));
        write!(f, "{}-{}", self.purpose.prefix(), BASE32.encode(&bytes).to_ascii_lowercase())
    }
}

/// The compact form of a LAN address.
pub fn pack_socket(address: SocketAddr) -> Vec<u8> {
    let ip = match address.ip() {
        IpAddr::V4(ip) => ip.octets().to_vec(),
        IpAddr::V6(ip) => ip.octets().to_vec(),
    };
    [&ip[..], &address.port().to_be_bytes()].concat()
}

fn unpack_socket(bytes: &[u8]) -> Option<SocketAddr> {
    let (ip, port) = bytes.split_last_chunk()?;
    let v4 = <[u8; 4]>::try_from(ip).map(IpAddr::from);
    let ip = v4.or_else(|_| <[u8; 16]>::try_from(ip).map(IpAddr::from)).ok()?;
    Some(SocketAddr::new(ip, u16::from_be_bytes(*port)))
}

fn checksum(purpose: Purpose, body: &[u8]) -> [u8; CHECKSUM_BYTES] {
    let Hash([a, b, c, ..]) = Hash::of(&[purpose.prefix().as_bytes(), body].concat());
    [a, b, c]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sample() -> Code {
        let addresses = vec![pack_socket("127.0.0.1:7400".parse().unwrap())];
        let (gateway, secret) = (PublicKey([0x72; 32]), CodeSecret([0x43; 10]));
        Code { purpose: Purpose::Pair, gateway, secret, addresses }
    }

    #[test]
    fn survives_chats_and_typists() {
        let text = sample().to_string();
        assert!(text.len() < 100, "{text}");
        let (head, tail) = text.split_at(40);
        let ways = [
            text.to_uppercase(),
            format!(" `{head}\r\n  {tail}`."),
            format!("porch pair {text}"),
            format!(
                "On the device, run:\n\n  porch pair {text}\n\nThe code works once, within 9 days."
            ),
            text.replace('o', "0").replace('-', "\u{2013}"),
        ];
        for typed in ways {
            assert_eq!(Code::parse(&typed, Purpose::Pair), Ok(sample()), "{typed}");
        }
        assert_eq!(sample().sockets(), ["127.0.0.1:7400".parse().unwrap()]);
    }

    #[test]
    fn notices_every_cut_and_wrong_letter() {
        let text = sample().to_string();
        for at in 5..text.len() {
            let other = if &text[at..=at] == "x" { "y" } else { "x" };
            let changed = format!("{}{other}{}", &text[..at], &text[at + 1..]);
            assert_eq!(Code::parse(&changed, Purpose::Pair), Err(CodeError::Damaged));
            assert_eq!(Code::parse(&text[..at], Purpose::Pair), Err(CodeError::Damaged));
        }
        assert_eq!(Code::parse(&text, Purpose::Join), Err(CodeError::IsForPairing));
    }
}

//! The values of the settings for alerts by e-mail.

use std::{fmt, net::IpAddr};

use anyhow::{Context, Result, ensure};
use porch_core::{limits, text::printable};
use ureq::http::uri::Authority;

/// The one setting whose value is never shown, and what is shown in its place.
pub const PASSWORD_KEY: &str = "smtp.password";
pub const HIDDEN: &str = "(hidden)";

const SUBMISSION_PORT: u16 = 587;
const TLS_PORT: u16 = 465;

/// A mail server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Server {
    pub host: String,
    pub port: u16,
}

/// How the way to a mail server is protected.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Security {
    Auto,
    StartTls,
    Tls,
    Plain,
}

impl Server {
    /// Reads a setting, which may be empty.
    pub fn parse(value: &str) -> Result<Option<Self>> {
        let parse = || {
            let authority: Authority = value.parse().ok().filter(|_| !value.contains('@'))?;
            let has_port = authority.host().len() < value.len();
            let port = if has_port { authority.port_u16()? } else { SUBMISSION_PORT };
            let host = authority.host().trim_matches(['[', ']']).to_lowercase();
            (!host.is_empty() && port > 0).then_some(Self { host, port })
        };
        // It is not repeated, as it may be a URL with a password in it.
        let wanted = "it must be a name such as smtp.example.org or smtp.example.org:465";
        (!value.is_empty()).then(|| parse().context(wanted)).transpose()
    }

    /// What `chosen` comes to for this server. Never `Auto`.
    pub fn security(&self, chosen: Security) -> Security {
        let is_here =
            self.host == "localhost" || self.host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        match chosen {
            Security::Auto if self.port == TLS_PORT => Security::Tls,
            Security::Auto if is_here => Security::Plain,
            Security::Auto => Security::StartTls,
            chosen => chosen,
        }
    }
}

/// A password, which no log shows.
#[derive(Clone)]
pub struct Password(pub String);

impl Password {
    /// Reads a setting.
    pub fn parse(value: &str) -> Result<Self> {
        text(value).map(Self)
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(HIDDEN)
    }
}

pub(super) fn text(value: &str) -> Result<String> {
    let fits = value.len() <= limits::TYPED_BYTES_MAX && !value.contains(char::is_control);
    ensure!(fits, "it must be one short line");
    Ok(value.to_owned())
}

/// Addresses between commas or semicolons, each bare or as mail programs copy it: `Ann <a@b.org>`.
pub(super) fn addresses(value: &str) -> Result<Vec<String>> {
    let mut found = Vec::new();
    for part in text(value)?.split([',', ';']) {
        let bare = part.split_once('<').and_then(|(_, rest)| rest.trim_end().strip_suffix('>'));
        for word in bare.unwrap_or(part).split_whitespace() {
            let is_plain = |side: &str| {
                side.split('.').all(|atom| !atom.is_empty())
                    && !side.contains(['@', '<', '>', '(', ')', '"', '\\', ':'])
            };
            let word = word.trim_start_matches("mailto:");
            ensure!(
                word.split_once('@').is_some_and(|(user, host)| is_plain(user) && is_plain(host)),
                "\"{}\" is not an address such as ann@example.org",
                printable(word)
            );
            found.push(word.to_owned());
        }
    }
    Ok(found)
}

pub(super) fn optional_address(value: &str) -> Result<Option<String>> {
    let mut found = addresses(value)?;
    ensure!(found.len() <= 1, "it takes one address");
    Ok(found.pop())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_server_on_this_machine_gets_plain_text_unasked() {
        let auto = |value| Server::parse(value).unwrap().unwrap().security(Security::Auto);
        assert_eq!(auto("smtp.example.org"), Security::StartTls);
        assert_eq!(auto("192.168.1.2:25"), Security::StartTls);
        assert_eq!(auto("smtp.example.org:465"), Security::Tls);
        assert_eq!([auto("LocalHost:25"), auto("[::1]:25")], [Security::Plain; 2]);
        for bad in ["a b", "a:b@example.org", "example.org:99999", "smtp://example.org", ":25"] {
            assert!(Server::parse(bad).is_err(), "{bad}");
        }
    }

    #[test]
    fn addresses_are_read_as_people_paste_them() {
        let read = addresses("Ann Lee <ann@a.org>; bo@b.org, mailto:cy@c.org di@d.org").unwrap();
        assert_eq!(read, ["ann@a.org", "bo@b.org", "cy@c.org", "di@d.org"]);
        for bad in ["ann", "ann@", "a@b@c", "a@b.org\nBcc: c@d.org", "a@b..org"] {
            assert!(addresses(bad).is_err(), "{bad}");
        }
    }
}

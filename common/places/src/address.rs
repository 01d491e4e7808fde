//! A place as people write it, which is as restic does.

use std::{
    fmt,
    net::{IpAddr, ToSocketAddrs},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use porch_core::{limits, text::printable, typed};
use porch_store::place::COPY_MARKER;
use serde::{Deserialize, Serialize};
use url::Url;

const BUCKET_FORM: &str =
    "write a bucket as s3:ENDPOINT/BUCKET, such as s3:s3.eu-central-003.backblazeb2.com/my-backups";
/// restic's other backends.
const OTHER_KINDS: [&str; 6] = ["azure", "b2", "gs", "rclone", "sftp", "swift"];
/// How the address of a gateway starts.
const PROTOCOLS: [&str; 7] = ["ip4", "ip6", "dns", "dns4", "dns6", "dnsaddr", "p2p"];

/// Where a repository is. It is shown without any password.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Address {
    Folder(PathBuf),
    Bucket(BucketName),
    Rest(String),
}

/// A bucket, or a folder in one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct BucketName {
    /// A URL with no path.
    pub(crate) endpoint: String,
    pub(crate) bucket: String,
    pub(crate) prefix: String,
}

impl Address {
    /// Reads one. A folder is given in full.
    pub fn parse(typed: impl AsRef<Path>) -> Result<Self> {
        let path = typed.as_ref();
        ensure!(path.as_os_str().len() <= limits::TYPED_BYTES_MAX, "that place is too long");
        let text = path.to_string_lossy();
        let text = text.trim().trim_matches(['"', '\'']);
        ensure!(!text.is_empty(), "name a folder, or {BUCKET_FORM}");
        let (kind, rest) = text.split_once(':').filter(|_| !path.exists()).unwrap_or_default();
        match &*kind.to_ascii_lowercase() {
            "s3" => BucketName::parse(rest).map(Self::Bucket),
            "rest" => {
                let url = web_url(rest).context("write a server as rest:https://HOST/PATH")?;
                Ok(Self::Rest(format!("{}/", url.as_str().trim_end_matches('/'))))
            }
            "http" | "https" => bail!("put s3: before the URL of a bucket"),
            // The rest of such an address may hold a password.
            kind if OTHER_KINDS.contains(&kind) => {
                bail!(
                    "Porch cannot use a place at {kind}:…; mount it as a folder, or {BUCKET_FORM}"
                )
            }
            _ => {
                let is_exact = path.exists() || path.to_str().is_none();
                let path = if is_exact { path } else { text.as_ref() };
                Ok(Self::Folder(std::path::absolute(typed::with_home(path))?))
            }
        }
    }

    /// The same for what may as well be a friend's address; `None` if it is.
    pub fn unless_a_friends(typed: &str) -> Result<Option<Self>> {
        let text = typed.trim().trim_matches(['"', '\'']);
        let kind = text.split_once(':').map(|(kind, _)| kind.to_ascii_lowercase());
        let path = Path::new(text);
        let first = text.strip_prefix('/').and_then(|rest| rest.split('/').next());
        let is_path = (path.is_absolute() || text.starts_with(['.', '~']))
            && !first.is_some_and(|it| PROTOCOLS.contains(&it));
        let is_place = matches!(kind.as_deref(), Some("s3" | "rest"))
            || is_path
            || ["config", COPY_MARKER].iter().any(|name| path.join(name).is_file());
        is_place.then(|| Self::parse(text)).transpose()
    }

    /// Whether the same fire could reach it, as far as its address tells. It asks the DNS.
    pub fn is_nearby(&self) -> Result<bool> {
        let Self::Bucket(BucketName { endpoint, .. }) = self else { return Ok(true) };
        let url = Url::parse(endpoint)?;
        let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let found = (host, 0).to_socket_addrs();
        let mut found = found.with_context(|| format!("cannot find {host}; check its spelling"))?;
        Ok(found.any(|it| is_private(it.ip())))
    }
}

impl BucketName {
    fn parse(typed: &str) -> Result<Self> {
        let has_scheme = typed.starts_with("http://") || typed.starts_with("https://");
        let whole = format!("https://{}", typed.trim_start_matches('/'));
        let url = web_url(if has_scheme { typed } else { &whole }).context(BUCKET_FORM)?;
        ensure!(
            url.username().is_empty() && url.password().is_none(),
            "the keys do not go into a bucket's address; {BUCKET_FORM}"
        );
        let path = percent_encoding::percent_decode_str(url.path()).decode_utf8()?;
        let mut names = path.split('/').filter(|name| !name.is_empty());
        let bucket = names.next().context(BUCKET_FORM)?.to_owned();
        ensure!(
            bucket.chars().all(|it| it.is_ascii_alphanumeric() || "-._".contains(it)),
            BUCKET_FORM
        );
        let prefix = names.collect::<Vec<_>>().join("/");
        Ok(Self { endpoint: url.origin().ascii_serialization(), bucket, prefix })
    }

    /// The region that the large providers have in their endpoints' names.
    pub(crate) fn region(&self) -> Option<&str> {
        let host = self.endpoint.strip_prefix("https://s3")?.strip_prefix(['.', '-'])?;
        let (region, _) = host.trim_start_matches("dualstack.").split_once('.')?;
        (region.contains('-') && host.matches('.').count() >= 2).then_some(region)
    }
}

fn web_url(text: &str) -> Option<Url> {
    Url::parse(text).ok().filter(|url| matches!(url.scheme(), "http" | "https") && url.has_host())
}

fn is_private(ip: IpAddr) -> bool {
    match ip.to_canonical() {
        IpAddr::V4(ip) => {
            // A VPN's range, whose other end may be anywhere.
            let is_shared = ip.octets()[0] == 100 && ip.octets()[1] >> 6 == 1;
            ip.is_private()
                || ip.is_loopback()
                || ip.is_link_local()
                || ip.is_unspecified()
                || is_shared
        }
        IpAddr::V6(ip) => ip.is_loopback() || ip.is_unique_local() || ip.is_unicast_link_local(),
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = match self {
            Self::Folder(path) => path.to_string_lossy().into_owned(),
            Self::Bucket(BucketName { endpoint, bucket, prefix }) => {
                let endpoint = endpoint.trim_start_matches("https://");
                format!("s3:{endpoint}/{bucket}/{prefix}").trim_end_matches('/').to_owned()
            }
            Self::Rest(url) => {
                let bare = |url: Url| url.origin().ascii_serialization() + url.path();
                format!("rest:{}", Url::parse(url).map(bare).unwrap_or_default())
            }
        };
        f.write_str(&printable(&text))
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bucket_is_read_in_each_of_restics_forms() {
        let b2 = "s3:s3.us-west-004.backblazeb2.com/photos";
        for (typed, shown, region) in [
            (b2, b2, Some("us-west-004")),
            (" \"S3:https://s3.us-west-004.backblazeb2.com/photos/\"\r\n", b2, Some("us-west-004")),
            (
                "s3://s3-eu-west-1.amazonaws.com/b/x/y",
                "s3:s3-eu-west-1.amazonaws.com/b/x/y",
                Some("eu-west-1"),
            ),
            ("s3:s3.amazonaws.com/b", "s3:s3.amazonaws.com/b", None),
            ("s3:s3.my-home.org/b", "s3:s3.my-home.org/b", None),
            ("s3:http://[::1]:9000/b/my files", "s3:http://[::1]:9000/b/my files", None),
        ] {
            let address = Address::parse(typed).unwrap();
            let Address::Bucket(name) = &address else { panic!("{typed}") };
            assert_eq!((&*address.to_string(), name.region()), (shown, region));
            assert_eq!(Address::parse(shown).unwrap(), address);
        }
    }

    #[test]
    fn no_password_is_shown_or_quoted() {
        let server = Address::parse("rest:https://ann:secret@nas:8000/ann").unwrap();
        assert_eq!(format!("{server:?}"), "rest:https://nas:8000/ann/");
        for typed in [
            "s3:https://id:secret@host/b",
            "sftp:ann:secret@host:/x",
            "s3:secret",
            "https://secret/b",
        ] {
            let error = format!("{:#}", Address::parse(typed).unwrap_err());
            assert!(!error.contains("secret") && error.contains("s3:"), "{error}");
        }
    }

    #[test]
    fn a_friends_address_is_no_place() {
        let is_place = |typed| Address::unless_a_friends(typed).unwrap().is_some();
        assert!(["s3:host/b", "/mnt/usb/porch", "./copy"].into_iter().all(is_place));
        assert!(
            !["/ip4/192.0.2.1/udp/7", "elm.example:7400", "Address  /dns/elm"]
                .into_iter()
                .any(is_place)
        );
    }

    #[test]
    fn only_a_public_address_is_taken_to_be_outside_the_house() {
        let is_nearby = |host| Address::parse(format!("s3:{host}/b")).unwrap().is_nearby().unwrap();
        assert!(
            ["127.0.0.1", "192.168.1.9:9000", "100.101.1.1", "[fd00::1]"]
                .into_iter()
                .all(is_nearby)
        );
        assert!(!["198.51.100.7", "[2001:db8::1]"].into_iter().any(is_nearby));
    }
}

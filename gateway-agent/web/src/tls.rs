//! TLS on the HTTP port. Clients trust the gateway's own authority, which lasts; the certificate
//! that it signs is made afresh whenever the gateway's addresses change.

use std::{net::SocketAddr, sync::Arc};

use anyhow::Result;
use parking_lot::Mutex;
use porch_host::{
    clock,
    home::{authority, folder::StateFolder, ports},
};
use rcgen::{CertificateParams, DnType, ExtendedKeyUsagePurpose, KeyPair};
use rustls::{ServerConfig, crypto::aws_lc_rs, pki_types::PrivatePkcs8KeyDer};
use tokio_rustls::TlsAcceptor;

/// Keeps the acceptor for as long as its names and year are right.
#[derive(Default)]
pub struct Acceptors(Mutex<Option<(Vec<String>, i32, TlsAcceptor)>>);

impl Acceptors {
    /// An acceptor for every address of the listener, this machine's name, and `hosts`.
    pub fn current(
        &self,
        folder: &StateFolder,
        listening: SocketAddr,
        hosts: &[String],
    ) -> Result<TlsAcceptor> {
        let mut names = ["localhost", "127.0.0.1", "::1"].map(str::to_owned).to_vec();
        names.extend(ports::addresses(listening)?.iter().map(|address| address.ip().to_string()));
        if let Ok(machine) = gethostname::gethostname().into_string() {
            let bare = machine.trim_end_matches(".local");
            names.extend([bare.to_owned(), format!("{bare}.local")]);
        }
        names.extend_from_slice(hosts);
        names.retain(|name| name.is_ascii() && !name.is_empty());
        let year = year();
        let mut kept = self.0.lock();
        if let Some((.., acceptor)) = kept.as_ref().filter(|kept| kept.0 == names && kept.1 == year)
        {
            return Ok(acceptor.clone());
        }
        let acceptor = acceptor(folder, &names, year)?;
        *kept = Some((names, year, acceptor.clone()));
        Ok(acceptor)
    }
}

fn year() -> i32 {
    let now =
        jiff::Timestamp::from_second(clock::unix().try_into().unwrap_or(0)).unwrap_or_default();
    now.to_zoned(jiff::tz::TimeZone::UTC).year().clamp(1970, 9000).into()
}

fn acceptor(folder: &StateFolder, names: &[String], year: i32) -> Result<TlsAcceptor> {
    let issuer = authority::issuer(folder)?;
    let (key, mut params) = (KeyPair::generate()?, CertificateParams::new(names)?);
    params.distinguished_name.push(DnType::CommonName, "Porch gateway");
    params.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    // Apple's systems refuse a certificate that lasts over 825 days.
    params.not_before = rcgen::date_time_ymd(year - 1, 7, 1);
    params.not_after = rcgen::date_time_ymd(year + 1, 7, 1);
    let chain = vec![params.signed_by(&key, &issuer)?.der().clone()];
    let config = ServerConfig::builder_with_provider(Arc::new(aws_lc_rs::default_provider()))
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, PrivatePkcs8KeyDer::from(key.serialize_der()).into())?;
    Ok(Arc::new(config).into())
}

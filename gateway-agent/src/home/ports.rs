//! Listening on the ports that the settings name.

use std::{collections::BTreeMap, net::SocketAddr};

use anyhow::{Context, Result};

use super::{folder::StateFolder, ledger};

/// The ledger of the ports that were picked for port 0.
const PORTS: &str = "ports";

/// Opens a listener, which tells its port. For port 0 the port of the last run is tried first,
/// since friends and devices remember it.
pub async fn bind<T>(
    folder: &StateFolder,
    key: &str,
    address: SocketAddr,
    open: impl AsyncFn(SocketAddr) -> Result<(u16, T)>,
) -> Result<T> {
    let mut ports: BTreeMap<String, u16> = ledger::load(folder, PORTS)?.unwrap_or_default();
    if let (0, Some(&port)) = (address.port(), ports.get(key))
        && let Ok((_, listener)) = open(SocketAddr::new(address.ip(), port)).await
    {
        return Ok(listener);
    }
    let (port, listener) = open(address).await.with_context(|| {
        format!("cannot listen on {address}; free that port, or choose another with `porch-gateway config set {key} ADDRESS:PORT`")
    })?;
    if address.port() == 0 {
        ports.insert(key.to_owned(), port);
        ledger::save(folder, PORTS, &ports)?;
    }
    Ok(listener)
}

//! Serving this home's devices over QUIC.

pub mod announce;
mod lanes;
pub mod objects;
mod pairing;
pub mod requests;
pub mod vault;

use std::{
    net::{SocketAddr, UdpSocket},
    sync::Arc,
    time::Duration,
};

use self::requests::Place;
use crate::gateway::Gateway;
use anyhow::Result;
use porch_core::{
    code::{Code, Purpose, pack_socket},
    ids::{CodeSecret, PublicKey},
    keys::SecretKey,
    limits,
    vaults::DeviceVault,
};
use porch_host::Host;
use porch_host::{
    catalogue::codes,
    home::ports::addresses,
    transfer::{self, say},
};
use porch_wire::{lan::Reply, tls};
use tokio::sync::Semaphore;

/// A key that is not paired gets this long to pair.
const STRANGER_PATIENCE: Duration = Duration::from_secs(30);
/// More addresses would make the code too long to paste.
const CODE_ADDRESSES_MAX: usize = 3;

/// Listens for devices.
pub fn listen(key: &SecretKey, mut address: SocketAddr) -> Result<quinn::Endpoint> {
    if address.port() == 0 {
        // Lanes take the same port over TCP.
        address.set_port(porch_network::free_port(address.ip())?);
    }
    let socket = UdpSocket::bind(address)?;
    // The system may grant less, which costs only speed.
    let _ = socket2::SockRef::from(&socket).set_recv_buffer_size(limits::SOCKET_BUFFER_BYTES);
    Ok(quinn::Endpoint::new(
        tls::endpoint(key),
        Some(tls::server(key)?),
        socket,
        Arc::new(quinn::TokioRuntime),
    )?)
}

/// Serves the devices that connect.
pub async fn serve(gateway: Arc<Gateway>, endpoint: quinn::Endpoint) {
    if let Ok(address) = endpoint.local_addr() {
        gateway.host.spawn(lanes::serve(gateway.clone(), address));
    }
    let strangers = Arc::new(Semaphore::new(limits::STRANGER_REQUESTS_MAX));
    while let Some(incoming) = endpoint.accept().await {
        let Ok(unknown) = strangers.clone().try_acquire_owned() else {
            incoming.refuse();
            continue;
        };
        let gateway = gateway.clone();
        tokio::spawn(async move {
            let host = &gateway.host;
            let Ok(connection) = incoming.await else { return };
            let Some(device) = tls::peer_key(&connection) else { return };
            let paired = host.until(|| Ok(host.devices().name(device).ok()));
            let watch_over = async {
                if tokio::time::timeout(STRANGER_PATIENCE, paired).await.is_ok() {
                    drop(unknown);
                    let _present = host.devices().present(device, host.unix());
                    // Requests are refused from the moment of a revocation; this ends transfers.
                    let _ = host.until(|| Ok(host.devices().name(device).err())).await;
                }
            };
            tokio::select! { () = watch_over => {}, () = serve_connection(&gateway, &connection, device, Place::Home) => {} }
            connection.close(0u32.into(), b"");
        });
    }
}

/// Answers a device's requests until its connection ends.
pub async fn serve_connection(
    gateway: &Arc<Gateway>,
    connection: &quinn::Connection,
    device: PublicKey,
    place: Place,
) {
    while let Ok((mut send, mut receive)) = connection.accept_bi().await {
        let (gateway, connection) = (gateway.clone(), connection.clone());
        tokio::spawn(async move {
            let session =
                requests::Session { gateway: &gateway, connection: &connection, device, place };
            if let Err(error) = session.answer(&mut send, &mut receive).await {
                // The device may be gone; then there is nobody to tell.
                let _ = say(&mut send, &Reply::Refused(transfer::refusal(&error))).await;
            }
        });
    }
}

/// Makes a code that pairs one device.
pub fn pairing_code(
    host: &Host,
    listening: SocketAddr,
    valid: Duration,
    vault: &DeviceVault,
) -> Result<Code> {
    let secret = CodeSecret(rand::random());
    let addresses =
        addresses(listening)?.into_iter().take(CODE_ADDRESSES_MAX).map(pack_socket).collect();
    host.write(|db, now| {
        codes::add(db, Purpose::Pair, secret, now.unix, valid)?;
        codes::set_vault(db, secret, vault)
    })?;
    Ok(Code {
        purpose: Purpose::Pair,
        gateway: host.identity().certificate.gateway,
        secret,
        addresses,
    })
}

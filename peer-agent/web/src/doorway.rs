//! The gateway's page, through this device's own encrypted connection. The browser sees a port of
//! this computer, so it needs no certificate. The gateway asks for its password as ever.

use std::{
    net::{Ipv4Addr, TcpListener},
    sync::Arc,
};

use anyhow::{Result, ensure};
use parking_lot::Mutex;
use porch_core::limits;
use porch_link::gateway::{Gateway, away::ConnectionKind};
use porch_repo::threads;
use porch_tasks::device::Device;

#[derive(Default)]
pub struct Doorway {
    port: Mutex<Option<u16>>,
    gateway: Mutex<Option<Arc<Gateway>>>,
}

impl Doorway {
    /// Gives the port. What `hold` gives is kept for as long as each connection lasts.
    pub fn open(
        &'static self,
        device: &Device,
        hold: impl Fn() -> Arc<()> + Send + 'static,
    ) -> Result<u16> {
        let gateway = device.connect()?.impatient();
        ensure!(
            gateway.connection_kind() == ConnectionKind::Lan,
            "the gateway's page opens only on the home's network"
        );
        *self.gateway.lock() = Some(Arc::new(gateway));
        let mut port = self.port.lock();
        if let Some(port) = *port {
            return Ok(port);
        }
        let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?;
        let number = listener.local_addr()?.port();
        threads::deep_thread().spawn(move || {
            let has_room = |it: &Arc<Gateway>| {
                Arc::strong_count(it) as u64 <= limits::HTTP_CONNECTIONS_PER_CLIENT_MAX
            };
            for browser in listener.incoming().flatten() {
                let (gateway, held) = (self.gateway.lock().clone().filter(has_room), hold());
                // The browser tells of a connection that failed.
                let _ = gateway.map(|it| {
                    threads::deep_thread().spawn(move || drop((it.carry_page(browser), held)))
                });
            }
        })?;
        Ok(*port.insert(number))
    }
}

//! Staying reachable: the router's help, friends' checks, relays, and finding homes that moved.

pub(crate) mod check;
pub(crate) mod lookup;
pub(crate) mod relays;
pub(crate) mod upnp;

use std::{net::IpAddr, time::Duration};

use crate::{dial, facts::Facts, listen, shared::Shared};

/// Reading the interfaces costs a few system calls and no traffic.
const INTERFACE_POLL: Duration = Duration::from_secs(3);

/// Follows this machine's addresses as they change.
pub(crate) async fn watch_interfaces(shared: &Shared, listen: IpAddr) {
    loop {
        tokio::time::sleep(INTERFACE_POLL).await;
        let ips = listen::own_ips(listen);
        if shared.facts.borrow().ips != ips {
            tracing::info!(?ips, "this machine's addresses changed");
            shared.update(|facts| facts.moved_to(ips));
            let links: Vec<_> = shared.peers.lock().all_links().cloned().collect();
            futures::future::join_all(links.iter().map(|l| dial::close_if_dead(shared, l))).await;
        }
    }
}

/// Resolves when `part` of the facts is no longer what it is now.
pub(crate) fn change<T: PartialEq>(
    shared: &Shared,
    part: impl Fn(&Facts) -> T,
) -> impl Future<Output = ()> {
    let mut facts = shared.facts.subscribe();
    let before = part(&facts.borrow());
    async move { drop(facts.wait_for(|facts| part(facts) != before).await) }
}

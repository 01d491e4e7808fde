//! Keeping a place at the relay outside the circle that the operator named.

use std::{sync::Arc, time::Duration};

use tokio::time::sleep;

use super::{change, relays};
use crate::{dial, shared::Shared};

const FIRST_RETRY: Duration = Duration::from_secs(2);
const RETRY_MAX: Duration = Duration::from_secs(300);

/// The place is kept even by a home that can be dialled: it leads here after a change of address.
pub(crate) async fn keep_place(shared: &Arc<Shared>) {
    let lacking = || {
        let facts = shared.facts.borrow();
        facts.named_relay.clone().filter(|(relay, _)| !facts.relays.contains_key(relay))
    };
    let mut retry = FIRST_RETRY;
    loop {
        let changed = change(shared, |facts| (facts.named_relay.clone(), facts.relays.len()));
        if let Some((relay, at)) = lacking() {
            if let Ok(link) = dial::to_relay(shared, relay, std::slice::from_ref(&at)).await {
                relays::reserve(shared, &link, at).await;
            }
            // Somebody else's relay must not be asked again and again, whatever it does.
            sleep(FIRST_RETRY).await;
        }
        retry = tokio::select! {
            () = sleep(retry), if lacking().is_some() => RETRY_MAX.min(retry * 2),
            () = changed => FIRST_RETRY,
        };
    }
}

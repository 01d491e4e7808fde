//! A rescue: a stranger who has a home's phrase reads that home's blocks, and does nothing else.

pub mod notices;
pub mod visit;

use std::sync::Arc;

use anyhow::{Result, bail};
use porch_core::{ids::PublicKey, signed::Signed};
use porch_host::transfer::{self, refuse, say};
use porch_wire::{
    circle::{Reply, Request, RescueClaim},
    refusal::Reason,
};

use crate::{links::Stream, members::Circle, uplink};

/// Checks a stranger's claim, and answers the one request that follows it.
pub(crate) async fn serve(
    circle: &Arc<Circle>,
    asker: PublicKey,
    signed: Signed<RescueClaim>,
    stream: &mut Stream,
) -> Result<()> {
    let claim = signed.open(|claim| PublicKey(claim.home.0)).ok();
    let is_served = |home| {
        circle
            .regards(|regards, roster| roster.get(home).is_some_and(|it| regards.lets_recover(it)))
    };
    let is_other = |home| home != circle.host.identity().home();
    let Some(claim) =
        claim.filter(|it| it.asker == asker && is_other(it.home) && is_served(it.home))
    else {
        bail!(refuse(Reason::Denied, "no member of that gateway's circle has this phrase"));
    };
    notices::note_served(circle, claim, signed);
    say(stream, &Reply::Ready).await?;
    let request = transfer::hear(stream).await?;
    match request {
        Request::Inventory { .. } | Request::Manifests { .. } => {}
        Request::Get { .. } => uplink::refuse_if_paused(circle)?,
        _ => bail!(refuse(Reason::Denied, "a rescue only reads")),
    }
    circle.holder()?.answer(claim.home, request, stream).await
}

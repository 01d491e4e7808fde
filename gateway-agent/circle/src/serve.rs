//! Answering other gateways. Every request is checked against the roster as it is at that moment.

use std::{sync::Arc, time::Duration};

use anyhow::{Result, bail};
use porch_core::{
    ids::{HomeId, PublicKey},
    limits,
    roster::{Entry, Home},
};
use porch_host::{
    claims::Claims,
    signal::Signal,
    transfer::{self, STALL, refuse, say, within},
};
use porch_wire::{
    circle::{Greeting, REVISION, Reply, Request},
    frame,
    refusal::Reason,
};
use tokio::io::AsyncWriteExt;

use crate::{join, lack, links::Stream, meet, members::Circle, rescue, tunnel, uplink};

/// A stranger must say at once what it wants.
const STRANGER_PATIENCE: Duration = Duration::from_secs(10);

/// Serves the streams that other gateways open.
pub async fn serve(circle: Arc<Circle>) {
    let open: Claims<Option<HomeId>> = Claims::new(&Signal::default());
    while let Some((key, mut stream)) = circle.links.accept().await {
        let member = circle.friend_with_key(key).map(|friend| friend.home);
        let most = if member.is_some() {
            limits::MEMBER_REQUESTS_MAX
        } else {
            limits::STRANGER_REQUESTS_MAX
        };
        let Some(claim) = open.up_to(member, most as u64) else { continue };
        let (host, circle) = (&circle.host, circle.clone());
        host.spawn(async move {
            let _claim = claim;
            if let Err(error) = answer(&circle, key, member.is_some(), &mut stream).await {
                // The asker may be gone; then there is nobody to tell.
                let _ = say(&mut stream, &Reply::Refused(transfer::refusal(&error))).await;
            }
            let _ = within(STALL, stream.shutdown()).await;
        });
    }
}

async fn answer(
    circle: &Arc<Circle>,
    key: PublicKey,
    is_member: bool,
    stream: &mut Stream,
) -> Result<()> {
    let request = match is_member {
        true => transfer::hear(stream).await?,
        false => {
            within(
                STRANGER_PATIENCE,
                frame::read_at_most(stream, limits::STRANGER_MESSAGE_BYTES_MAX),
            )
            .await?
        }
    };
    let member = || circle.friend_with_key(key).ok_or_else(not_a_member);
    if let Request::Put { .. }
    | Request::Get { .. }
    | Request::Rebuild { .. }
    | Request::Mix { .. } = request
    {
        member()?;
        uplink::refuse_if_paused(circle)?;
    }
    match request {
        Request::Join { secret, record } => {
            join::admit(circle, key, secret, record)?;
            send_roster(circle, stream, &[]).await
        }
        Request::Recover { claim } => {
            send_entries(stream, &join::entries_for(circle, key, &claim)?).await
        }
        Request::Hello(greeting) => say(stream, &hello(circle, key, *greeting)?).await,
        Request::Roster { known } => {
            member()?;
            send_roster(circle, stream, &known).await
        }
        Request::Revision => say(stream, &Reply::Revision(REVISION)).await,
        Request::Rescue { claim } => rescue::serve(circle, key, claim, stream).await,
        Request::Rescued { claim } => {
            rescue::notices::hear(circle, member()?.home, &claim)?;
            say(stream, &Reply::Done).await
        }
        Request::Lack { bytes } => {
            lack::hear(circle, member()?.home, bytes);
            say(stream, &Reply::Done).await
        }
        Request::RelaysDevices => {
            member()?;
            tunnel::refuse_unless_relaying(circle)?;
            say(stream, &Reply::Done).await
        }
        Request::Tunnel { device } => tunnel::serve(circle, member()?.home, device, stream).await,
        request => circle.holder()?.answer(member()?.home, request, stream).await,
    }
}

fn hello(circle: &Circle, key: PublicKey, greeting: Greeting) -> Result<Reply> {
    let introduced = meet::introduce(circle, &greeting);
    if let Some(friend) = circle.friend_with_key(key) {
        meet::absorb(circle, friend.home, greeting)?;
        // The answer carries whatever news we had for it.
        circle.peer(friend.home, |peer| peer.greet = false);
        return Ok(Reply::Hello(Box::new(meet::greeting(circle, friend.home)?)));
    }
    introduced?;
    // A former gateway is shown the proof, so that it can tell its owner. A stranger learns nothing.
    let claimed = Home::open(greeting.entry)?.certificate;
    circle.regards(|regards, roster| match roster.get(claimed.home) {
        Some(known)
            if claimed.gateway == key
                && (known.certificate != claimed || !regards.is_friend(known)) =>
        {
            Ok(Reply::ShutOut(Box::new(known.entry.clone())))
        }
        _ => bail!(not_a_member()),
    })
}

async fn send_roster(circle: &Circle, stream: &mut Stream, known: &[u64]) -> Result<()> {
    let known = &known[..known.len().min(limits::HOMES_MAX)];
    let is_news = |home: &&Home| !known.contains(&home.fingerprint());
    let news: Vec<_> = circle
        .roster(|roster| roster.homes().filter(is_news).map(|home| home.entry.clone()).collect());
    send_entries(stream, &news).await
}

async fn send_entries(stream: &mut Stream, entries: &[Entry]) -> Result<()> {
    for page in entries.chunks(limits::PAGE_HOMES_MAX) {
        say(stream, &Reply::Homes(page.to_vec())).await?;
    }
    say(stream, &Reply::Done).await
}

fn not_a_member() -> anyhow::Error {
    refuse(Reason::Denied, "this gateway is not a member of that circle")
}

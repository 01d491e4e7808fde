//! Completing the facts from all roles, and having the answer made of them.

use anyhow::Result;
use porch_circle::{Circle, rescue::notices};
use porch_control::status::{HomeStatus, Presence, SilenceCause, Status, Verdict};
use porch_host::{Host, clock};
use porch_wire::facts::{Friend, Newcomer, Rescue};

use super::raised::Memory;

const NEW_MEMBER_SECONDS: u64 = 3 * 86_400;
/// Long enough for somebody who looks at the page each weekend.
const RESCUE_SECONDS: u64 = 7 * 86_400;

/// Fills in the answer, and the fields that repeat parts of it.
pub fn add_to(host: &Host, circle: &Circle, memory: &Memory, status: &mut Status) -> Result<()> {
    let (settings, now) = (host.settings(), status.facts.now);
    let members = status.homes.iter().filter(|home| home.state != Presence::Left);
    status.facts.friends = members.map(|home| friend(circle, memory, status, home)).collect();
    status.facts.raised = memory.raised.keys().cloned().collect();
    let widening = widening(status);
    let (home, held) = (&mut status.facts.home, status.held);
    (home.margin, home.widening) = (status.homes_can_lose, widening);
    home.lost_stripes = status.stripes.lost;
    home.are_only_out_of_reach = status.stripes.are_only_out_of_reach();
    home.vaults_with_losses.clone_from(&status.vaults_with_losses);
    home.copy_noticed = status.copy_noticed;
    home.is_drill_failing = status.last_drill.as_ref().is_some_and(|drill| drill.failing);
    home.disk_room_bytes = host.storage().room().ok();
    let is_used = held.on_gateway_bytes + held.on_devices_bytes > 0;
    home.space_for_friends = is_used.then_some((held.free_bytes, held.capacity_bytes));
    home.problems.clone_from(&status.problems);
    home.risks.clone_from(&status.warnings);
    let rescues =
        host.read(notices::heard)?.into_iter().filter(|it| now.abs_diff(it.unix) < RESCUE_SECONDS);
    home.rescues = rescues
        .map(|it| Rescue { asker: it.asker, friend: circle.name(it.from), time: it.unix })
        .collect();
    let friends =
        circle.regards(|it, roster| super::contacts::of(it, roster, host.identity().home()));
    super::contacts::check_sheet(host.folder(), &friends, home);
    home.tells_of_overdue = settings.stale_after.is_some();
    home.channels
        .extend(settings.webhook.iter().map(|url| format!("the webhook at {}", url.host())));
    home.channels.extend(settings.email.iter().cloned());

    let zone = clock::zone();
    status.answer = porch_answer::answer(&status.facts, None, &zone);
    status.headline = status.answer.headline();
    status.safe_since = status.safe_since.filter(|_| status.answer.verdict == Verdict::Safe);
    status.problems.extend(status.copy_noticed.map(|unix| porch_answer::copy_noticed(unix, &zone)));
    let listed = status.answer.worst().into_iter().chain(status.answer.others());
    status.alerts = listed.filter(|it| it.is_alert).map(|it| memory.alert(it, now)).collect();
    Ok(())
}

fn friend(circle: &Circle, memory: &Memory, status: &Status, home: &HomeStatus) -> Friend {
    let id = home.id.to_string();
    let is_in_use =
        home.bytes > 0 && home.silent.is_none() && !home.leaving && !home.avoided && home.accepted;
    let is_lasting = |cause, timed_out| timed_out || cause != SilenceCause::Device;
    let since = memory.members.get(&id).copied().filter(|since| *since > 0 && !home.avoided);
    let is_new =
        since.is_some_and(|since| status.facts.now.saturating_sub(since) < NEW_MEMBER_SECONDS);
    let sponsor = circle.roster(|roster| roster.get(home.id).map(|it| it.sponsor.home));
    let inviter = sponsor.filter(|it| *it != home.id && home.removed_by.is_none());
    let is_settled = !circle.regards(|regards, _| regards.are_awaited);
    let is_waiting = is_settled && !home.accepted && !home.avoided && home.removed_by.is_none();
    // An audit may fail and the next one pass between two looks. The failure is told all the same.
    let has_more_bad_blocks = home.bad_blocks > memory.bad_blocks.get(&id).copied().unwrap_or(0);
    Friend {
        name: home.name.clone(),
        id: home.id,
        is_online: home.state == Presence::Online,
        is_written_off: home.state == Presence::TimedOut && !home.refuses_us,
        is_out_of_reach: home.bytes > 0 && home.state == Presence::Offline
            || home.silent.as_ref().is_some_and(|it| !it.timed_out),
        silent: home
            .silent
            .as_ref()
            .filter(|it| is_lasting(it.cause, it.timed_out))
            .map(|it| (it.bytes, it.why.clone())),
        has_failed_audit: home.last_audit.is_some_and(|audit| !audit.passed || has_more_bad_blocks),
        space: home
            .room_bytes
            .filter(|_| is_in_use)
            .map(|room| (room, room.saturating_add(home.bytes))),
        lacking_here_bytes: home.lacking_here_bytes,
        has_quota: home.quota_bytes.is_some(),
        newcomer: match inviter.filter(|inviter| *inviter != status.home) {
            inviter if is_waiting => Some(Newcomer::Waits(
                inviter.and_then(|it| circle.friend(it)).map(|it| (it.home, it.name)),
            )),
            _ if !is_new => None,
            Some(inviter) => Some(Newcomer::InvitedBy(circle.name(inviter))),
            None => Some(Newcomer::InvitedHere),
        },
        is_unaccepted: !home.accepted,
        // What a home that is no friend has said is no news.
        remover: home.removed_by.clone().filter(|_| {
            is_settled && sponsor.is_some_and(|it| it == status.home || circle.friend(it).is_some())
        }),
        refuses_us: home.refuses_us,
    }
}

/// What is under way that will widen the margin.
fn widening(status: &Status) -> Option<String> {
    let stripes = &status.stripes;
    let is_absent = |it: &HomeStatus| {
        matches!(it.state, Presence::Offline | Presence::TimedOut) || it.silent.is_some()
    };
    let are_more_coming = stripes.unscattered + stripes.repairing + stripes.recoding > 0
        && status.coding.is_some_and(|code| code.redundancy() > 0)
        && !status.homes.iter().any(is_absent);
    status
        .recoding
        .map(|it| it.words())
        .or(are_more_coming.then(|| "More blocks are on their way.".to_owned()))
}

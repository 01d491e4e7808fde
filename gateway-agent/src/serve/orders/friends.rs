//! The orders about the circle.

use std::time::Duration;

use super::{code_report, members::friend_named};
use crate::{links, report::invitation};
use anyhow::{Result, bail, ensure};
use futures::TryFutureExt;
use porch_circle::{Circle, join, membership, reconnect::reconnect};
use porch_core::{
    code::{Code, CodeError, Purpose},
    limits,
    roster::Away,
    text::{count, list},
    units,
};
use porch_holder::Holder;
use porch_host::{Host, report::Report};
use porch_network::Network;
use porch_owner::{Owner, vault};
use serde_json::json;

pub async fn invite(circle: &Circle, network: &Network, valid: Duration) -> Result<Report> {
    let warning = invitation::warning(circle, network).await;
    let code = join::invite(circle, valid)?;
    let mut report = code_report(&code, valid, "Your friend runs", "porch-gateway join");
    report.text.extend(warning.as_ref().map(|warning| format!("\n\n{warning}")));
    report.json["warning"] = json!(warning);
    Ok(report)
}

pub async fn join(circle: &Circle, network: &Network, pasted: &str) -> Result<Report> {
    let (is_member, standing) = (join::is_in_a_circle(circle), circle.own()?.standing);
    let reached = match Code::parse(pasted, Purpose::Join) {
        Err(CodeError::Damaged) if is_address(pasted) => {
            ensure!(
                is_member,
                "an address only leads a member back to its circle; to join one, ask your friend for a code from `porch-gateway invite`"
            );
            links::connect(network, pasted).and_then(|key| reconnect(circle, key)).await
        }
        code => join::join(circle, &code?).await,
    };
    // No call gets through to a home behind NAT that has lost its relay, but it can call.
    let name = reached.map_err(|error| match is_member {
        true => links::if_unanswered(
            error,
            "If that home cannot be reached, have it give this home's Address line to `porch-gateway join`",
        ),
        false => error,
    })?;
    let (homes, is_member) =
        (circle.friends().len() as u64, is_member && circle.own()?.standing == standing);
    let mut text = match is_member {
        true => format!(
            "In touch with {name} again, whose gateway tells this one where the others are.\n\
             A member that stays offline may need to do the same."
        ),
        false => format!("Joined the circle of {name}, with {}.", count(homes, "other home")),
    };
    let waiting: Vec<_> =
        circle.friends().into_iter().filter(|it| !it.is_accepted).map(|it| it.name).collect();
    if !is_member && !waiting.is_empty() {
        let (names, are) = (list(&waiting), if waiting.len() > 1 { "were" } else { "was" });
        text += &format!(
            "\n{names} {are} not invited by {name}. To store your blocks there too, run `porch-gateway accept home`."
        );
    }
    Ok(Report::new(text, json!({ "inviter": name, "homes": homes, "reconnected": is_member })))
}

/// A mistyped code would pass for the name of a host.
fn is_address(pasted: &str) -> bool {
    let is_dotted = pasted.trim().trim_end_matches('.').contains(['/', ':', '.']);
    is_dotted
        && !pasted.to_lowercase().contains("join-")
        && porch_network::find_addresses(pasted, 1).is_ok()
}

pub fn set_quota(
    circle: &Circle,
    holder: &Holder,
    home: &str,
    quota: Option<u64>,
) -> Result<Report> {
    let home = circle.named(home)?;
    holder.set_quota(home.id(), quota)?;
    let shown = quota.map_or("what storage.quota allows".to_owned(), units::size);
    Ok(Report::new(
        format!("{} may store {shown} here.", home.record.name),
        json!({ "home": home.id(), "quota_bytes": quota }),
    ))
}

pub async fn avoid(circle: &Circle, owner: &Owner, home: &str, is_avoided: bool) -> Result<Report> {
    vault::opened(owner).await?;
    let home = friend_named(circle, home)?;
    let name = &home.record.name;
    owner.avoid(home.id(), is_avoided)?;
    let others = circle.friends().iter().filter(|friend| !friend.is_closed()).count();
    let text = match others {
        _ if !is_avoided => format!("{name} gets this home's blocks again."),
        0 => format!(
            "{name} gets no more blocks. No other friend is left, so new backups stay on this \
             gateway until you invite one."
        ),
        _ => format!(
            "{name} gets no more blocks, and those that are there move elsewhere. Your backups then \
             rest on {}, and may be able to lose fewer.",
            count(others as u64, "other home")
        ),
    };
    Ok(Report::new(text, json!({ "home": home.id(), "avoided": is_avoided })))
}

pub fn away(host: &Host, circle: &Circle, duration: Duration) -> Result<Report> {
    let hours = u32::try_from(duration.as_secs().div_ceil(3600)).unwrap_or(u32::MAX);
    ensure!(
        hours <= limits::AWAY_HOURS_MAX,
        "an absence lasts at most {} days; for longer, leave",
        limits::AWAY_HOURS_MAX / 24
    );
    let away = (hours > 0).then(|| Away { announced: host.now().stamp, hours });
    membership::announce(circle, |record| record.away = away)?;
    let text = match away {
        Some(_) => format!(
            "Friends will not count the next {} against this home.",
            units::duration(duration)
        ),
        None => "No absence is announced.".to_owned(),
    };
    Ok(Report::new(text, json!({ "away_hours": hours })))
}

pub fn drop_blocks(circle: &Circle, holder: &Holder, home: &str, yes: bool) -> Result<Report> {
    let home = circle.named(home)?;
    let bytes = holder.bytes_of(home.id())?;
    let what = format!("{} of {}'s backups", units::size(bytes), home.record.name);
    if !yes {
        bail!("this deletes {what} for good; add --yes to do it");
    }
    holder.drop_all(home.id())?;
    Ok(Report::new(format!("Deleting {what}."), json!({ "dropped_bytes": bytes })))
}

pub async fn recode(owner: &Owner) -> Result<Report> {
    vault::opened(owner).await?;
    let recoding = owner.recode_now()?;
    let nothing = "No stripe would gain by being re-coded.".to_owned();
    Ok(Report::new(recoding.map_or(nothing, |it| it.words()), json!({ "recoding": recoding })))
}

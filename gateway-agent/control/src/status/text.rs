//! The status as a terminal shows it.

use std::time::Duration;

use porch_answer::text::table as section;
use porch_core::{
    text::count,
    units::{duration, size},
};
use porch_host::clock;
use porch_wire::facts::Verdict;

use super::{
    away::AwayConnection,
    copies::copies_table,
    model::{HomeStatus, Presence, Status},
    persons::persons_table,
    recovery::{Inherited, Recovery},
};

/// Repairs shown; the JSON has the whole log.
const REPAIRS_SHOWN: usize = 5;

/// The whole status.
pub fn render(status: &Status) -> String {
    let mut sections = vec![porch_answer::text::render(&status.answer)];
    let waiting = status.waiting.iter().map(|line| vec![line.clone()]).collect();
    sections.extend(section(&["Waiting"], waiting));
    if let Some(found) = &status.recovery {
        sections.push(recovery(found));
        sections.push("Once you have checked this, run `porch-gateway review --done`.".to_owned());
    }

    sections.extend(porch_answer::text::margin(&status.facts));
    sections.extend(persons_table(&status.persons));
    sections.extend(copies_table(&status.copies));
    sections.extend(status.estimate.as_ref().map(|estimate| estimate.summary.clone()));
    let backups = status.backups.iter().map(|backups| {
        let last_safe = backups.last_safe.map_or("none".to_owned(), clock::show);
        vec![
            backups.name.clone(),
            clock::show(backups.last),
            if backups.state == Verdict::Safe { "all" } else { verdict(backups.state) }.to_owned(),
            last_safe,
            backups.snapshots.to_string(),
        ]
    });
    sections.extend(section(
        &["Snapshots", "newest", "outside the house", "last complete there", "kept"],
        backups.collect(),
    ));
    let heads = ["Homes", "state", "holds for us", "we hold", "available", "timeout", "last audit"];
    sections.extend(section(&heads, status.homes.iter().map(home).collect()));
    let devices = status.devices.iter().map(|device| {
        let lends = format!("{} of {}", size(device.lent_bytes), size(device.offer_bytes));
        vec![
            device
                .person
                .as_ref()
                .map_or(device.name.clone(), |it| format!("{} ({it})", device.name)),
            device.away.as_ref().map_or(presence(device.state).to_owned(), AwayConnection::words),
            lends,
            share(device.availability),
            hours(device.timeout_hours),
        ]
    });
    sections
        .extend(section(&["Devices", "state", "lends", "available", "timeout"], devices.collect()));
    let repairs = status.repairs.iter().take(REPAIRS_SHOWN).map(|repair| {
        let way = repair.way.replace('_', " ");
        vec![
            repair.reason.clone(),
            way,
            size(repair.bytes_repaired),
            size(repair.bytes_moved),
            clock::show(repair.latest),
        ]
    });
    sections.extend(section(&["Repairs", "way", "repaired", "moved", "when"], repairs.collect()));

    let (stripes, held) = (&status.stripes, &status.held);
    let code = status.coding.map_or(String::new(), |code| format!("; new ones are {code}"));
    let mut facts = vec![
        format!("Home     {} ({:.8})", status.name, status.home),
        format!("Address  {}", status.addresses.join(" ")),
        format!("Page     {}", status.http_address),
        format!(
            "Stripes  {} with {}: {} unscattered, {} degraded, {}{code}",
            stripes.total,
            size(stripes.bytes),
            stripes.unscattered,
            stripes.degraded,
            stripes.unreadable()
        ),
        format!(
            "Holding  {} on the gateway, {} on devices, room for {}",
            size(held.on_gateway_bytes),
            size(held.on_devices_bytes),
            size(held.free_bytes)
        ),
    ];
    facts.extend(status.away_devices.as_ref().map(|ways| format!("Away     {}", ways.words())));
    facts.extend(status.last_drill.as_ref().map(|drill| {
        format!("Drill    {} {}: {}", drill.outcome.word(), clock::show(drill.time), drill.summary)
    }));
    if status.trash.objects > 0 {
        facts.push(format!(
            "Trash    {} with {}",
            size(status.trash.bytes),
            count(status.trash.snapshots, "snapshot")
        ));
    }
    sections.push(facts.join("\n"));
    sections.join("\n\n")
}

/// What a recovery brought back and left.
pub fn recovery(recovery: &Recovery) -> String {
    let row = |item: &Inherited| vec![item.label(), item.value.clone()];
    let lists = recovery.lists().into_iter();
    let lists =
        lists.filter_map(|(title, items)| section(&[title], items.iter().map(row).collect()));
    let remarks = recovery.remarks.iter().map(|remark| vec![remark.clone()]).collect();
    section(&["Recovery"], remarks).into_iter().chain(lists).collect::<Vec<_>>().join("\n\n")
}

/// A verdict in a word or two.
pub fn verdict(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::ShutOut => "shut out",
        Verdict::Recovering => "recovering",
        Verdict::Incomplete => "may be incomplete",
        Verdict::OnGateway => "on the gateway",
        Verdict::Unconfirmed => "unconfirmed",
        Verdict::Degraded => "degraded",
        Verdict::NeedsAttention => "needs attention",
        Verdict::Empty => "no backup",
        Verdict::Safe => "safe",
    }
}

/// A presence in a word or two.
pub fn presence(presence: Presence) -> &'static str {
    match presence {
        Presence::Online => "online",
        Presence::Offline => "offline",
        Presence::TimedOut => "timed out",
        Presence::Left => "left",
        Presence::Revoked => "revoked",
        Presence::Unconfirmed => "unconfirmed",
    }
}

fn home(home: &HomeStatus) -> Vec<String> {
    let remarks = [
        (home.silent.is_some(), ", blocks silent"),
        (home.away, ", absence announced"),
        (home.leaving, ", leaving"),
        (home.avoided, ", avoided"),
        (!home.accepted && home.state != Presence::Left, ", not accepted"),
        (home.refuses_us, ", has removed this home"),
        (home.route == Some("relayed"), ", relayed"),
    ];
    let remarks: String =
        remarks.into_iter().filter_map(|(applies, remark)| applies.then_some(remark)).collect();
    let audit = home.last_audit.map_or("-".to_owned(), |audit| {
        format!("{} {}", if audit.passed { "passed" } else { "FAILED" }, clock::show(audit.time))
    });
    let bad = if home.bad_blocks > 0 {
        format!(" ({} so far)", count(home.bad_blocks, "bad block"))
    } else {
        String::new()
    };
    let state = format!("{}{remarks}", presence(home.state));
    vec![
        home.name.clone(),
        state,
        size(home.bytes),
        size(home.bytes_here),
        share(home.availability),
        hours(home.timeout_hours),
        audit + &bad,
    ]
}

fn share(share: Option<f64>) -> String {
    share.map_or("-".to_owned(), |share| format!("{:.0}%", share * 100.0))
}

fn hours(hours: Option<u32>) -> String {
    hours.map_or("-".to_owned(), |hours| duration(Duration::from_secs(u64::from(hours) * 3600)))
}

#[cfg(test)]
mod tests {
    use porch_answer::examples;

    use super::*;

    #[test]
    fn every_kind_of_finding_is_told_before_any_stripe() {
        for (answer, finding) in examples::answers(false) {
            let text = render(&Status { answer, ..Status::default() });
            examples::assert_in_text(text.split_once("\nStripes ").unwrap().0, &finding);
        }
    }
}

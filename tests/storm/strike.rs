//! One fault, at a moment and on a victim that the dice choose.

use std::{thread, time::Duration};

use rustix::process::Signal;

use super::{
    Tally, Target,
    circle::{Circle, Member},
    dice::Dice,
    work::Work,
};

/// The longest time before a fault. Work must get somewhere between two of them.
const PAUSE_MILLIS_MAX: usize = 700;
const AIMED_PAUSE_MILLIS_MAX: usize = 60;

/// Lets some earlier faults end and deals a new one. `false` if its victim was down already.
pub fn one(
    circle: &mut Circle,
    work: &mut Work,
    dice: &mut Dice,
    target: Option<Target>,
    tally: &mut Tally,
) -> bool {
    for member in &mut circle.members {
        if dice.below(2) == 0 {
            member.revive();
            member.revive_lender();
        }
    }
    if dice.below(3) == 0 {
        circle.join_up();
    }
    match target {
        Some(target) => target.await_start(circle, work, tally),
        None => drop(work.go_on(tally)),
    }
    let (kind, friend) = (dice.below(20), dice.below(circle.friends()) + 1);
    let (anyone, side) =
        (dice.below(circle.members.len()), dice.below((1 << circle.friends()) - 1));
    let longest = target.map_or(PAUSE_MILLIS_MAX, |_| AIMED_PAUSE_MILLIS_MAX);
    let pause = Duration::from_millis(dice.below(longest) as u64);
    let lender = circle.members[friend].lender.as_ref();
    let has_victim = match kind {
        0..4 => circle.members[0].is_up(),
        4..8 => circle.members[friend].is_up(),
        8..12 => work.phase().is_some(),
        12..16 => lender.is_some_and(|(_, agent)| agent.is_some()),
        16..18 => !circle.is_split,
        _ => circle.members[anyone].is_up(),
    };
    if !has_victim {
        return false;
    }
    thread::sleep(pause);
    // Asking for a status would take longer than the target lasts.
    let mut phases = if target.is_some() { Vec::new() } else { phases(circle, friend) };
    phases.extend(work.phase().filter(|phase| *phase == "backup"));
    for (target, phase) in [
        (Target::Recoding, "re-coding"),
        (Target::Checkpoint, "a checkpoint"),
        (Target::Prune, "a prune"),
    ] {
        phases.extend(target.is_under_way(circle, work).then_some(phase));
    }
    let fault = match kind {
        0..4 => kill(&mut circle.members[0]).then_some("kill -9 of the owner's gateway"),
        4..8 => kill(&mut circle.members[friend]).then_some("kill -9 of a holder's gateway"),
        8..12 => work.kill().then_some("kill -9 of the laptop's backup or prune"),
        12..16 => {
            let lender = circle.members[friend].lender.as_mut();
            lender.and_then(|(_, agent)| agent.take()).map(|_| "kill -9 of a lending device")
        }
        16..18 => (!circle.is_split).then(|| circle.split(side + 1)).map(|()| "partition"),
        18 => freeze(&mut circle.members[anyone]).then_some("gateway frozen"),
        _ => stop(&mut circle.members[anyone]).then_some("gateway restarted"),
    };
    let Some(fault) = fault else { return false };
    tally.add("faults");
    tally.add(&format!("faults: {fault}"));
    phases.iter().for_each(|phase| tally.add(&format!("faults during {phase}")));
    true
}

fn kill(member: &mut Member) -> bool {
    member.is_up().then(|| member.revive()).map(|()| member.home.kill()).is_some()
}

fn freeze(member: &mut Member) -> bool {
    let daemon = member.home.daemon.as_ref().filter(|_| !member.is_frozen);
    daemon.map(|daemon| daemon.signal(Signal::STOP)).map(|()| member.is_frozen = true).is_some()
}

fn stop(member: &mut Member) -> bool {
    // One that is still starting has no handler for the signal yet.
    let answers = member.is_up() && member.home.try_status().is_some();
    answers.then(|| member.home.stop()).is_some()
}

/// What the owner and one friend say that they are busy with.
fn phases(circle: &Circle, friend: usize) -> Vec<&'static str> {
    let status = |member: &Member| member.is_up().then(|| member.home.try_status()).flatten();
    let mut phases = Vec::new();
    if let Some(status) = status(&circle.members[0]) {
        let stripes = [("unscattered", "scatter"), ("repairing", "repair")];
        let busy = stripes.iter().filter(|(count, _)| status["stripes"][count] != 0);
        phases.extend(busy.map(|(_, phase)| *phase));
        phases.extend((status["recovering"] == true).then_some("recovery"));
    }
    let lending = Some(&circle.members[friend]).filter(|member| member.lender.is_some());
    let waiting = lending.and_then(status).filter(|status| status["held"]["on_gateway_bytes"] != 0);
    phases.extend(waiting.map(|_| "offload"));
    phases
}

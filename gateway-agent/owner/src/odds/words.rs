//! The plan in words. Every figure is rounded towards the worse.

use std::time::Duration;

use porch_core::{
    text::count,
    units::{duration, size},
};
use porch_host::home::settings::Settings;
use porch_models::planner::{HISTORY_HOURS_MIN, Outlook, Plan};
use porch_policy::repair;

use super::inputs::Inputs;
use crate::state::auto_code::is_auto;

/// One or two sentences for `status`.
pub fn summary(inputs: &Inputs, plan: &Plan) -> String {
    if !plan.enough_history {
        return format!(
            "There is too little history to estimate the odds: {} of {HISTORY_HOURS_MIN} hours.",
            plan.observed_hours
        );
    }
    if inputs.circle.holdings.is_empty() {
        return "Nothing is safe at friends' homes yet, so there are no odds to give.".to_owned();
    }
    let mut summary = format!(
        "The chance of losing data from the circle within a year is {}. A restore can start at \
         once {} of the time.",
        risk(plan.yearly_loss),
        share(plan.restore_chance)
    );
    if inputs.stripes_not_covered > 0 {
        let stripes = count(inputs.stripes_not_covered, "stripe");
        summary += &format!(" That leaves out {stripes} not yet sent to friends.");
    }
    summary
}

/// The whole of `plan`.
pub fn page(inputs: &Inputs, plan: &Plan, settings: &Settings, is_running: bool) -> String {
    let circle = &inputs.circle;
    let mut head = summary(inputs, plan);
    if !plan.enough_history {
        head += "\nThe figures below rest mostly on guesses.";
    }
    if circle.holdings.is_empty() {
        head += "\nThe figures below are for a first backup.";
    }
    let now = match (is_running, plan.restore_possible_now) {
        (false, _) => "unknown, since the gateway is not running",
        (true, true) => "yes",
        (true, false) => "no, too few holders are online",
    };
    let times = |gigabyte, all| match circle.stored_bytes {
        0 => format!("{} for 1 GB", span(gigabyte)),
        bytes => format!("{} for 1 GB, {} for all {}", span(gigabyte), span(all), size(bytes)),
    };
    let reserve = format!(
        "{:.2} Mbit/s, for bursts of up to {}",
        (plan.repair_uplink as f64 * 8e-4).ceil() / 100.0,
        size(plan.repair_burst_bytes)
    );
    let odds = [
        ("Loss within a year", risk(plan.yearly_loss)),
        ("Restore can start", format!("{} of the time; now: {now}", share(plan.restore_chance))),
        ("Time to back up", times(plan.backup_gigabyte_hours, plan.backup_all_hours)),
        ("Time to restore", times(plan.restore_gigabyte_hours, plan.restore_all_hours)),
        ("Uplink for repairs", reserve),
    ];
    let advice = &plan.recommended;
    let codes = [
        ("New stripes", outlook(&plan.current)),
        ("Recommended", outlook(&advice.outlook)),
        ("Repair no later than", format!("at {}", count(advice.threshold.into(), "block"))),
    ];
    let table = |rows: &[(&str, String)]| {
        rows.iter().map(|(label, text)| format!("{label:22}{text}\n")).collect::<String>()
    };
    let assumptions: String = plan.assumptions.iter().map(|line| format!("\n- {line}")).collect();
    format!(
        "{head}\n\n{}\n{}{}\n\nAssumptions{assumptions}",
        table(&odds),
        table(&codes),
        next_steps(inputs, plan, settings)
    )
}

fn next_steps(inputs: &Inputs, plan: &Plan, settings: &Settings) -> String {
    let (advice, code) = (&plan.recommended, plan.recommended.outlook.code);
    let mut text = advice.reason.to_owned();
    if code != plan.current.code {
        text += if is_auto(settings) {
            " New stripes follow the advice once it has stood for some weeks."
        } else {
            " To follow the advice, set coding.k and coding.n to auto."
        };
    }
    if inputs.circle.lazy_repair && repair::threshold(code) < advice.threshold {
        text += " Threshold repair waits longer than that; set repair.policy to eager.";
    }
    text
}

fn outlook(outlook: &Outlook) -> String {
    format!(
        "{}, {:.1} times the space; loss {}; restore {}",
        outlook.code,
        outlook.overhead,
        risk(outlook.yearly_loss),
        share(outlook.restore_chance)
    )
}

/// Two digits at most: the guesses behind it carry no more.
fn risk(chance: f64) -> String {
    let one_in = 1.0 / chance.max(1e-9);
    if one_in < 10.0 {
        return format!("about {:.0}%", (chance * 100.0).ceil());
    }
    let step = 10_f64.powf(one_in.log10().floor() - 1.0);
    format!("about 1 in {:.0}", (one_in / step).floor() * step)
}

/// Never 100%.
fn share(chance: f64) -> String {
    format!("{:.1}%", (chance * 1000.0).floor().min(999.0) / 10.0)
}

fn span(hours: f64) -> String {
    // `duration` cuts down to its unit, so round up to that unit first.
    let seconds = hours * 3600.0;
    let unit =
        [86_400.0, 3600.0, 60.0].into_iter().find(|unit| seconds >= 2.0 * unit).unwrap_or(1.0);
    duration(Duration::from_secs(((seconds / unit).ceil() * unit) as u64))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounding_never_flatters() {
        let risks = ["about 100%", "about 24%", "about 1 in 66", "about 1 in 2200"];
        assert_eq!([1.0, 0.231, 0.015, 0.000_44].map(risk), risks);
        assert_eq!([0.0, 0.9599, 1.0].map(share), ["0.0%", "95.9%", "99.9%"]);
        assert_eq!(
            [0.0, 0.51, 2.1, 49.0].map(span),
            ["0 seconds", "31 minutes", "3 hours", "3 days"]
        );
    }
}

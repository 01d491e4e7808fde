//! What the planner takes on trust, in words.

use super::{assumptions::*, rates::Rates};

/// The assumptions, with this circle's values.
pub fn assumptions(rates: &Rates) -> Vec<String> {
    let circle = rates.circle;
    let [(often, few), (seldom, many)] = SHOCKS.map(|(years, share)| (years, share * 100.0));
    let source =
        if circle.uplink.is_some() { "the weekly mean of network.upload" } else { "a guess" };
    vec![
        "Loss means that the circle's copy cannot be rebuilt. Your devices and the gateway's own \
         copy are not counted, nor is losing the recovery phrase."
            .to_owned(),
        format!(
            "Homes are online {:.1}% of the time, counting {PRIOR_HOURS} hours at 50% for each \
             beside what was measured.",
            rates.mean_availability * 100.0
        ),
        format!(
            "A home loses its blocks for good once in {:.1} years. The guess is {HOME_LIFE_YEARS}; \
             departures shorten it ({} so far), and nothing lengthens it.",
            1.0 / rates.departures_a_year,
            circle.departed.len()
        ),
        format!(
            "Once in {often} years one event costs each home its blocks with a chance of {few}%, \
             and once in {seldom} years with {many}%. These are guesses; homes that share a \
             building or a flood plain are at more risk."
        ),
        format!(
            "This gateway stays on, and replaces a holder after {} hours of silence. With no \
             spare home, finding one takes {} days.",
            circle.timeout_hours,
            NEW_HOME_HOURS / 24.0
        ),
        format!(
            "Every home uploads at {:.1} Mbit/s ({source}) and downloads {DOWNLINK_PER_UPLINK} \
             times as fast. A repair burst should end within {BURST_HOURS} hours.",
            rates.uplink * 8e-6
        ),
        "Only gateways are watched. Blocks that a friend stores on a laptop come when it is next \
         on, which adds to the time of a restore or a repair. An hour in which no home answered \
         is put down to this gateway's own line."
            .to_owned(),
    ]
}

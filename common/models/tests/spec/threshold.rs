use porch_models::{
    YEAR_HOURS,
    fluid::{self, Disks, Failures},
    threshold::{
        Losses::{self, Multiple, Single},
        ThresholdRepair,
    },
};

use crate::{refused, shows};

/// In the paper's terms: needed and extra blocks, and the threshold above k.
fn repair(k: usize, extra: usize, above: usize, years: f64, repair_hours: f64) -> ThresholdRepair {
    let disk_hours = years * YEAR_HOURS;
    ThresholdRepair { k, n: k + extra, threshold: k + above, disk_hours, repair_hours }
}

/// Mean and deviation in Mbit/s.
fn bandwidth(model: ThresholdRepair, stripes: f64, block_mbit: f64) -> [f64; 2] {
    let steady = model.steady(Single).unwrap();
    [steady.traffic_mean * stripes, steady.traffic_deviation * stripes.sqrt()]
        .map(|blocks| blocks * block_mbit / 3600.0)
}

#[test]
fn bandwidth_of_independent_stripes() {
    let yearly = repair(9, 6, 3, 1.0, 10.0);
    shows(bandwidth(repair(9, 6, 3, 5.0, 10.0), 5e5, 3.2), "0.5658 0.0246");
    shows(bandwidth(yearly, 5e5, 3.2), "2.8193 0.0547");
    let [mean, deviation] = bandwidth(yearly, 5e5, 6.25);
    shows([mean, deviation, mean + 5.0 * deviation], "5.5065 0.1069 6.04");
    shows([bandwidth(yearly, 2.5e5, 3.125)[0], bandwidth(yearly, 2.5e5, 6.25)[1]], "1.3766 0.0756");
}

#[test]
fn stationary_law_and_closed_form() {
    for (losses, wanted) in [
        (Single, "1.057759e-3 1.650260e-11 3.390287e-15"),
        (Multiple, "1.057883e-3 1.412987e-11 2.755679e-15"),
    ] {
        let steady = repair(9, 6, 3, 5.0, 10.0).steady(losses).unwrap();
        shows([steady.levels[3], steady.levels[0], steady.lost], wanted);
    }
    let yearly = repair(9, 6, 3, 1.0, 10.0);
    let (exact, closed) = (yearly.steady(Single).unwrap(), yearly.approximate().unwrap());
    shows([closed.repairing, exact.repairing], "0.005685 0.005280");
    shows([closed.lost, exact.lost], "4.588e-11 1.015e-11");
}

#[test]
fn by_threshold() {
    let usual = [1, 3, 6, 9].map(|above| repair(9, 10, above, 5.0, 10.0));
    let fitted = [1, 3, 6, 9].map(|above| repair(10, 10, above, 1.0, 10.0));
    shows(usual.map(|model| bandwidth(model, 5e5, 3.2)[0]), "0.2951 0.3651 0.5743 1.9204");
    shows(fitted.map(|model| bandwidth(model, 2e5, 6.25)[0]), "1.3007 1.6100 2.5465 8.5418");
    // The paper's table weights a repair by the blocks left, not by those moved.
    let as_tabled = |losses: Losses| {
        fitted.map(|model| {
            let levels = model.steady(losses).unwrap().levels;
            let moved = (model.k..=model.threshold).zip(levels).map(|(left, p)| left as f64 * p);
            moved.sum::<f64>() * 2e5 * 6.25 / 36_000.0
        })
    };
    shows(as_tabled(Single), "0.7517 1.2287 2.9032 14.7083");
    shows(as_tabled(Multiple), "0.7521 1.2290 2.9032 14.6936");
    let lost = |losses, stripes| move |m: ThresholdRepair| m.steady(losses).unwrap().lost * stripes;
    shows(usual.map(lost(Single, 1.0)), "1.722e-10 1.641e-15 1.022e-22 2.558e-29");
    shows(fitted.map(lost(Single, 2e5)), "5.510e-3 1.506e-6 1.373e-11 4.765e-16");
    shows(fitted.map(lost(Multiple, 2e5)), "4.982e-3 1.228e-6 9.597e-12 2.854e-16");
    let by_time = [1.0, 12.0, 24.0, 36.0].map(|hours| repair(9, 6, 1, 180.0 / 365.0, hours));
    shows(by_time.map(lost(Multiple, 2e5)), "9.540e-5 0.07158 0.2822 0.6088");
    shows(by_time.map(lost(Single, 2e5)), "5.692e-4 0.07764 0.2931 0.6233");
}

#[test]
fn spread_by_disk_life() {
    use {Disks::*, Failures::*};
    for (disks, form, hours, wanted) in [
        (Equal, Poisson, 12.0, "0.276 0.390 0.478 0.552 0.617 0.676 0.781 0.873"),
        (Equal, Bernoulli, 10.0, "0.199 0.363 0.473 0.562 0.639 0.708 0.828 0.932"),
        (Filling, Poisson, 12.0, "0.390 0.552 0.676 0.781 0.873 0.956 1.104 1.234"),
        (Filling, Bernoulli, 10.0, "0.363 0.562 0.708 0.828 0.932 1.027 1.193 1.338"),
    ] {
        let load = |years| fluid::load(&repair(9, 6, 3, years, hours), 5000, disks, form).unwrap();
        let loads = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0, 10.0].map(load);
        shows(loads.map(|load| load.spread), wanted);
        if form == Poisson {
            shows(loads.map(|load| load.spread_approximate), wanted);
        }
    }
    let old = |disks| fluid::load(&repair(9, 6, 3, 20.0, 12.0), 5000, disks, Poisson).unwrap();
    shows([Equal, Filling].map(|disks| old(disks).spread), "1.234 1.746");
}

#[test]
fn spread_by_threshold_and_homes() {
    let load = |model, homes, disks| fluid::load(&model, homes, disks, Failures::Poisson).unwrap();
    for (above, wanted) in [(1, "0.679 0.960"), (5, "0.679 0.960"), (9, "0.678 0.958")] {
        let model = repair(9, 10, above, 5.0, 10.0);
        shows([Disks::Equal, Disks::Filling].map(|disks| load(model, 5000, disks).spread), wanted);
    }
    let model = repair(9, 6, 3, 5.0, 6.0);
    let homes = [25, 50, 100, 250, 500, 1000, 5000, 25_000, 50_000];
    let spreads = homes.map(|homes| load(model, homes, Disks::Equal).spread);
    shows(spreads, "12.621 8.924 6.310 3.991 2.822 1.995 0.892 0.399 0.282");
    let means =
        load(model, 5000, Disks::Equal).traffic_mean / model.steady(Single).unwrap().traffic_mean;
    shows([means], "1.00");
}

#[test]
fn refusals() {
    refused(repair(9, 6, 6, 5.0, 10.0).steady(Single), "below n (15)");
    refused(repair(9, 6, 3, 5.0, 0.5).steady(Single), "one hour");
    refused(repair(9, 6, 3, -1.0, 10.0).approximate(), "above 0");
    let load = |extra, homes, form| {
        fluid::load(&repair(9, extra, 3, 1.0, 10.0), homes, Disks::Equal, form)
    };
    refused(load(33, 5000, Failures::Poisson), "limit is 32");
    refused(load(6, 14, Failures::Poisson), "at least 15 homes");
    refused(load(6, 9000, Failures::Bernoulli), "Bernoulli");
}

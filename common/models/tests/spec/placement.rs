use porch_models::placement::{
    Placement::{self, Buddy, Chain, Global},
    System,
};

use crate::{refused, shows};

const ALL: [Placement; 3] = [Global, Buddy, Chain];

fn system(homes: usize, k: usize, extra: usize, failure: f64, stripes: u64) -> System {
    System { homes, k, n: k + extra, failure, stripes }
}

#[test]
fn chances_in_a_small_system() {
    let chances = |system: System| ALL.map(|placement| system.loss_chance(placement).unwrap());
    shows(chances(system(12, 2, 2, 0.1, 10)), "0.0284844103264 0.0110589806530 0.0280305489880");
    shows(chances(system(12, 2, 1, 0.05, 20)), "0.0782487961665 0.0286861465497 0.0523287921697");
}

#[test]
fn exact_and_approximate_times() {
    let check = |system: System, exact, approximate| {
        shows(ALL.map(|placement| system.mttdl_approximate(placement).unwrap()), approximate);
        let times = ALL.map(|placement| system.mttdl(placement).unwrap());
        shows(times, exact);
        times
    };
    check(
        system(1000, 3, 2, 1e-3, 10_000),
        "1.003192e4 5.007513e5 1.672798e5",
        "1.000000e4 5.000000e5 1.666667e5",
    );
    check(
        system(120, 4, 2, 1e-6, 28_000),
        "4.122234e12 2.500006e15 8.333375e14",
        "1.785714e12 2.500000e15 8.333333e14",
    );
    let wide = system(1008, 9, 3, 1e-5, 100_000);
    let [global, buddy, chain] =
        check(wide, "2.021547e12 2.405156e15 6.013167e14", "2.020202e12 2.405002e15 6.012506e14");
    shows([buddy / chain, buddy / global, chain / global], "3.9998 1189.76 297.45");
    shows(
        [wide.mttdl_line().unwrap(), wide.mttdl_absorption().unwrap()],
        "6.067339e14 6.013167e14",
    );
}

#[test]
fn the_ring_matches_enumeration() {
    for (homes, n) in (1..=9_usize).flat_map(|homes| (1..=homes).map(move |n| (homes, n))) {
        for k in 1..=n {
            let loses = |set: &usize| {
                let failed = |at| (at..at + n).filter(|i| set >> (i % homes) & 1 == 1).count();
                (0..homes).any(|at| failed(at) > n - k)
            };
            let chance = |set: usize| {
                let failed = set.count_ones() as i32;
                0.2_f64.powi(failed) * 0.8_f64.powi(homes as i32 - failed)
            };
            let wanted: f64 = (0..1 << homes).filter(loses).map(chance).sum();
            let got = system(homes, k, n - k, 0.2, 1).loss_chance(Chain).unwrap();
            assert!((got / wanted - 1.0).abs() < 1e-12, "{k}-of-{n} on {homes}: {got}, {wanted}");
        }
    }
}

#[test]
fn refusals() {
    refused(system(1024, 16, 16, 1e-3, 1).mttdl(Chain), "limit is 1500 states");
    refused(system(1_000_000, 9, 3, 1e-3, 1).mttdl(Chain), "limit is 2000000000");
    refused(system(13, 2, 2, 1e-3, 1).mttdl(Buddy), "multiple of n");
    refused(system(256, 1, 255, 1e-9, 1).mttdl(Buddy), "out of the range");
}

use porch_models::{
    regenerating::{self, Helpers},
    sizing::{availability, blocks_needed, blocks_needed_among},
};

use crate::{refused, shows};

#[test]
fn blocks_for_a_target() {
    let sizes =
        |k, p| [0.5, 0.7, 0.9, 0.95, 0.99, 0.995].map(|a| blocks_needed(k, p, a).unwrap().n);
    assert_eq!(sizes(8, 0.27), [29, 33, 42, 46, 55, 59]);
    assert_eq!(sizes(16, 0.5), [31, 35, 39, 42, 47, 49]);
    let reached = [(8, 0.27, 0.7), (16, 0.5, 0.7), (16, 0.5, 0.9)];
    let reached = reached.map(|(k, p, target)| blocks_needed(k, p, target).unwrap().availability);
    shows(reached, "0.702010 0.750220 0.900205");
}

#[test]
fn ties_and_ends() {
    for (target, n) in [(0.0, 1), (0.9, 1), (0.99, 2), (0.999_999, 6), (0.999_999_999_999, 12)] {
        assert_eq!(blocks_needed(1, 0.9, target).unwrap().n, n, "{target}");
    }
    assert_eq!(blocks_needed(5, 1.0, 1.0).unwrap().n, 5);
    refused(blocks_needed(5, 0.99, 1.0), "always online");
    refused(blocks_needed(5, 0.0, 0.5), "never online");
    refused(blocks_needed(0, 0.5, 0.5), "k must");
    refused(blocks_needed(5, f64::NAN, 0.5), "from 0 to 1");
    refused(blocks_needed(5, 1e-9, 0.5), "limit is 10000 blocks");
}

#[test]
fn unequal_homes_match_enumeration() {
    let homes = [0.3, 0.95, 0.5, 0.8, 0.0, 0.61];
    for k in 1..=6 {
        let chance = |set: u32| -> f64 {
            (0..6).map(|i| if set >> i & 1 == 1 { homes[i] } else { 1.0 - homes[i] }).product()
        };
        let wanted: f64 = (0..64_u32).filter(|set| set.count_ones() >= k).map(chance).sum();
        assert!((availability(k as usize, &homes).unwrap() - wanted).abs() < 1e-14);
    }
    let size = blocks_needed_among(2, &homes, 0.9).unwrap();
    shows([size.n as f64, size.availability], "3 0.9003");
    refused(blocks_needed_among(5, &homes, 0.9), "all 6 homes together");
}

#[test]
fn regenerating_codes() {
    let sizes = regenerating::sizes(4).unwrap();
    shows([4.0 * sizes.piece, 4.0 * sizes.block, 88.0 * 4.0 * sizes.piece], "0.3077 1.2308 27.1");
    shows([1000.0 * regenerating::traffic(16, 31).unwrap()], "121.09375");
    for (helpers, all_online, means) in [
        (Helpers::AsPublished, "7.4506e-9", "525.471 214.186 132.083"),
        (Helpers::Survivors, "4.6566e-10", "556.456 234.194 136.557"),
    ] {
        shows([regenerating::helper_chances(32, 0.5, helpers).unwrap()[31]], all_online);
        let mean = |p| 1000.0 * regenerating::mean_traffic(16, 32, p, helpers).unwrap();
        shows([0.5, 0.7, 0.9].map(mean), means);
    }
    let mean = |p, helpers| regenerating::mean_traffic(16, 32, p, helpers);
    shows([1.0, 1e-300].map(|p| mean(p, Helpers::Survivors).unwrap()), "0.12109375 1.000");
    refused(mean(1.0, Helpers::AsPublished), "no value");
}

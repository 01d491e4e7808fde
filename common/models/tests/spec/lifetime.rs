use porch_models::lifetime::{
    Environment, Lifetime, Model, OnTime,
    Repair::{self, Central, Distributed},
};

use crate::{refused, shows};

const SECOND: f64 = 1.0 / 3600.0;

/// In the paper's terms: repair runs once `missing` of k + `extra` blocks are missing.
fn model(env: &Environment, repair: Repair, download: f64, k: usize, row: (usize, usize)) -> Model {
    let ((missing, extra), environment) = (row, env.clone());
    let n = k + extra;
    Model { k, n, threshold: n - missing, repair, download_hours: download, environment }
}

fn solve(env: &Environment, repair: Repair, seconds: f64, row: (usize, usize)) -> Lifetime {
    model(env, repair, seconds * SECOND, 4, row).lifetime().unwrap()
}

fn exponential(hours: f64, off_hours: f64, keeps: f64) -> Environment {
    Environment { on_times: vec![OnTime { share: 1.0, hours }], off_hours, keeps }
}

#[test]
fn environments() {
    let all = [Environment::condor(), Environment::csil(), Environment::planetlab()];
    shows(all.iter().map(Environment::on_hours), "1.567 127.7 181");
    shows(all.iter().map(Environment::uptime), "0.750 0.727 0.748");
}

#[test]
fn small_chains() {
    let env = exponential(1.0, 1.0, 0.5);
    for (k, row, wanted) in [
        (1, (1, 1), "2 6.75 1.85185 6 7.2625 1.78674"),
        (2, (1, 1), "4 2.61619 2.70613 12 2.98959 2.63684"),
        (2, (1, 2), "6 8.17755 3.45965 19 12.0615 3.41114"),
        (2, (2, 2), "6 3.2938 2.94321 19 4.96249 3.10318"),
    ] {
        let figures = [Distributed, Central { upload_hours: 0.05 }].map(|repair| {
            let life = model(&env, repair, 0.1, k, row).lifetime().unwrap();
            [life.states as f64, life.hours, life.mean_online]
        });
        shows(figures.concat(), wanted);
    }
    let small = model(&env, Distributed, 0.1, 2, (1, 1));
    shows([1.0, 5.0].map(|hours| small.loss_chance(hours).unwrap()), "0.305897 0.855620");
    // Of its four states, only the download that outlives a holder has fewer than two online.
    let life = small.lifetime().unwrap();
    assert!(life.online[1] > 0.0 && (life.availability + life.online[1] - 1.0).abs() < 1e-12);
}

#[test]
fn condor_with_one_and_two_kinds_of_on_time() {
    let envs =
        [Environment::condor(), exponential(1.543, 0.522, 0.8), exponential(1.567, 0.522, 0.8)];
    for (row, wanted) in [
        ((1, 2), "10209.9 838.637 878.412"),
        ((1, 4), "6.25784e7 930355 1.00634e6"),
        ((2, 2), "138.721 28.8509 29.8688"),
        ((2, 4), "1.01077e6 40169.9 42904.8"),
    ] {
        shows(envs.iter().map(|env| solve(env, Distributed, 22.0, row).hours), wanted);
    }
}

#[test]
fn condor_by_way_of_repair() {
    let ways =
        [(Central { upload_hours: 6.3 * SECOND }, 88.0), (Distributed, 88.0), (Distributed, 23.0)];
    for (row, wanted) in [
        ((1, 2), "30.949 26.439 389.09"),
        ((1, 4), "15907 9942.2 2.1805e6"),
        ((2, 2), "2.5106 1.5783 5.537"),
        ((2, 4), "1612.1 739.59 36929"),
        ((4, 4), "6.5942 3.3481 11.131"),
    ] {
        let lives = ways.map(|(way, seconds)| solve(&Environment::condor(), way, seconds, row));
        shows(lives.iter().map(|life| life.hours / 24.0), wanted);
        if row.1 == 2 {
            assert_eq!(lives.map(|life| life.states), [663, 243, 243]);
        }
    }
}

#[test]
fn csil() {
    for (row, wanted) in [
        ((1, 2), "1978 3.91555e6 604188 5.99967 5.99916"),
        ((1, 4), "5575 1.05372e14 2.50625e12 7.99956 7.99887"),
        ((2, 2), "1978 659.714 259.300 5.13659 5.13633"),
        ((2, 4), "5575 2.25054e10 1.36401e9 7.10918 7.10867"),
        ((4, 4), "5575 814.271 320.161 5.45568 5.45580"),
    ] {
        let [a, b] = [22.0, 56.0].map(|s| solve(&Environment::csil(), Distributed, s, row));
        let months = |life: &Lifetime| life.hours / 720.0;
        shows([a.states as f64, months(&a), months(&b), a.mean_online, b.mean_online], wanted);
    }
}

#[test]
fn refusals() {
    let csil = |k, row| model(&Environment::csil(), Distributed, 0.01, k, row);
    refused(csil(16, (1, 16)).lifetime(), "limit is 30000 states");
    refused(csil(128, (1, 128)).lifetime(), "limit is 1500 states");
    refused(csil(4, (1, 2)).loss_chance(1.0), "limit is 700 states");
    refused(csil(4, (3, 2)).lifetime(), "at least k (4)");
    let mut model = csil(4, (1, 2));
    model.environment.on_times.clear();
    refused(model.lifetime(), "sum to 1");
}

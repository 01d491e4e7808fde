use porch_models::churn::{
    Churn,
    Strategy::{self, Sampling, Threshold},
};

use crate::{refused, shows};

fn churn(strategy: Strategy, leave: f64) -> Churn {
    Churn { k: 8, n: 32, leave, back: 0.1, strategy, drop_unavailable: false }
}

#[test]
fn the_most_churn_that_each_strategy_bears() {
    for (drop_unavailable, wanted) in
        [(false, "0.20163 0.22423 0.32825"), (true, "0.21769 0.24297 0.35718")]
    {
        let most =
            |strategy| Churn { drop_unavailable, ..churn(strategy, 0.5) }.tolerated_leave(1e-4);
        shows([Threshold(16), Threshold(17), Sampling(12)].map(|s| most(s).unwrap()), wanted);
    }
}

#[test]
fn steady_states() {
    for (leave, wanted) in [
        (0.05, "6.2874e-11 2.5590e-20 0.0989 1.3217 0.0494 1.0296 13.322"),
        (0.10, "1.5328e-7 6.2944e-14 1.1573 2.5823 0.5786 1.9307 14.582"),
        (0.20, "9.3017e-5 2.9182e-8 3.7632 5.0692 1.8816 3.4995 17.069"),
        (0.30, "3.3424e-3 2.4486e-5 6.5200 7.6812 3.2600 4.9086 19.678"),
        (0.33, "7.6822e-3 1.0857e-4 7.3577 8.5155 3.6789 5.3220 20.509"),
    ] {
        let [a, b] = [Threshold(16), Sampling(12)].map(|s| churn(s, leave).steady().unwrap());
        let published = [a.repairs_as_published, b.repairs_as_published, b.probes];
        let got = [a.unavailability, b.unavailability, a.repairs, b.repairs];
        shows(got.into_iter().chain(published), wanted);
        shows([a.probes], "32.000");
    }
    let sooner = churn(Threshold(17), 0.2).steady().unwrap();
    shows([sooner.unavailability, sooner.repairs], "3.2744e-5 4.0178");
}

#[test]
fn survival_of_a_correlated_failure() {
    for (share, wanted) in [
        (0.1, "0.999483 0.9496 0.999999 0.9999"),
        (0.2, "0.996396 0.6969 0.999962 0.9962"),
        (0.3, "0.981801 0.1594 0.999304 0.9327"),
        (0.5, "0.811531 0.0000 0.955241 0.0103"),
    ] {
        let cases =
            [(Threshold(16), 1), (Threshold(16), 100), (Sampling(12), 1), (Sampling(12), 100)];
        shows(cases.map(|(s, stripes)| churn(s, 0.2).survival(share, stripes).unwrap()), wanted);
    }
}

#[test]
fn refusals() {
    refused(churn(Sampling(7), 0.2).steady(), "from k (8) to n (32)");
    refused(churn(Sampling(12), 1.5).steady(), "below 1");
    refused(Churn { n: 257, ..churn(Sampling(12), 0.2) }.steady(), "limit is 256");
}

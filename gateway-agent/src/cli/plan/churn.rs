//! `plan churn`.

use anyhow::{Result, ensure};
use clap::Args;
use porch_models::churn::{self, Strategy};

use super::{
    figures::Figures,
    inputs::{Code, chance},
};

#[derive(Debug, Args)]
pub struct Churn {
    #[command(flatten)]
    code: Code,
    /// The chance that an online block goes offline in a round
    #[arg(long, value_name = "P", value_parser = chance)]
    leave: f64,
    /// The chance that an offline block comes back in a round
    #[arg(long = "return", value_name = "P", value_parser = chance)]
    back: f64,
    /// Threshold repair: restore all blocks once this many or fewer are online
    #[arg(long, value_name = "BLOCKS", required_unless_present = "sample")]
    threshold: Option<usize>,
    /// Sampling repair: probe until this many answer, and replace the silent ones met
    #[arg(long, value_name = "BLOCKS", conflicts_with = "threshold")]
    sample: Option<usize>,
    /// Also give the chance of surviving a failure of this share of the homes at once
    #[arg(long, value_name = "SHARE", value_parser = chance)]
    fail: Option<f64>,
    /// Independent stripes that must all survive it
    #[arg(long, default_value_t = 1, requires = "fail")]
    stripes: u64,
    /// Also give the largest --leave for which unavailability stays within this
    #[arg(long, value_name = "P", value_parser = chance)]
    unavailability: Option<f64>,
}

impl Churn {
    pub fn solve(&self, out: &mut Figures) -> Result<()> {
        let Self { code: Code { k, n }, leave, back, .. } = *self;
        let strategy = match self.threshold {
            Some(at) => {
                ensure!(
                    (k..n).contains(&at),
                    "--threshold must be at least k ({k}) and below n ({n})"
                );
                Strategy::Threshold(at + 1)
            }
            None => Strategy::Sampling(self.sample.unwrap_or(n)),
        };
        let model = churn::Churn { k, n, leave, back, strategy, drop_unavailable: false };
        let steady = model.steady()?;
        out.add("unavailability", "Chance that fewer than k are online", steady.unavailability)
            .add("repairs", "Blocks repaired per round", steady.repairs)
            .add("probes", "Holders probed per round", steady.probes)
            .add("online", "", steady.online);
        if let Some(share) = self.fail {
            out.add(
                "survival",
                "Chance of surviving the failure",
                model.survival(share, self.stripes)?,
            );
        }
        if let Some(target) = self.unavailability {
            out.add("tolerated_leave", "Largest chance of leaving", model.tolerated_leave(target)?);
        }
        Ok(())
    }
}

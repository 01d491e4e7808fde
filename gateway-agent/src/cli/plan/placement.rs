//! `plan placement`.

use anyhow::{Result, anyhow};
use clap::{Args, ValueEnum};
use porch_models::{
    ModelError,
    placement::{self, System},
};

use super::{
    figures::Figures,
    inputs::{Code, chance},
};

#[derive(Debug, Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Policy {
    Global,
    Buddy,
    Chain,
}

#[derive(Debug, Args)]
pub struct Placement {
    #[command(flatten)]
    code: Code,
    /// Homes in all
    #[arg(long)]
    homes: usize,
    /// The chance that a home fails in one step, the time that repair takes
    #[arg(long, value_name = "P", value_parser = chance)]
    failure: f64,
    /// Stripes in all
    #[arg(long)]
    stripes: u64,
    /// Only this placement
    #[arg(long)]
    policy: Option<Policy>,
    /// Only the approximations, which suit any size
    #[arg(long)]
    approximate: bool,
}

impl Placement {
    pub fn solve(&self, out: &mut Figures) -> Result<()> {
        let Self { code: Code { k, n }, homes, failure, stripes, .. } = *self;
        let system = System { homes, k, n, failure, stripes };
        // The quickest to refuse come first.
        let all = [
            (Policy::Buddy, "buddy", placement::Placement::Buddy),
            (Policy::Chain, "chain", placement::Placement::Chain),
            (Policy::Global, "global", placement::Placement::Global),
        ];
        for (policy, name, placement) in all {
            if self.policy.is_some_and(|only| only != policy) {
                continue;
            }
            let approximate = system.mttdl_approximate(placement)?;
            let label = format!("Steps to data loss, {name}");
            if !self.approximate {
                let exact = system.mttdl(placement).map_err(|error| match error {
                    ModelError::OutOfRange => anyhow!(error),
                    _ => anyhow!("{error}, or pass --approximate or another --policy"),
                })?;
                out.add(&format!("{name}_mttdl"), &label, exact);
            }
            let key = format!("{name}_mttdl_approximate");
            out.add(&key, &format!("{label}, approximate"), approximate);
        }
        Ok(())
    }
}

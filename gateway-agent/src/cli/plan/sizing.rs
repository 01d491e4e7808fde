//! `plan size` and `plan regenerating`.

use anyhow::Result;
use clap::Args;
use porch_core::units::parse_size;
use porch_models::{
    regenerating::{self, Helpers},
    sizing,
};

use super::{
    figures::Figures,
    inputs::{Code, chance},
};

#[derive(Debug, Args)]
pub struct Size {
    /// Blocks that rebuild a stripe
    #[arg(long)]
    k: usize,
    /// The chance that a home is online, or one for each home, separated by commas
    #[arg(long, value_name = "P", value_parser = chance, value_delimiter = ',', required = true)]
    availability: Vec<f64>,
    /// The wanted chance that k blocks are online
    #[arg(long, value_name = "A", value_parser = chance)]
    target: f64,
}

impl Size {
    pub fn solve(&self, out: &mut Figures) -> Result<()> {
        let size = match self.availability[..] {
            [same] => sizing::blocks_needed(self.k, same, self.target)?,
            _ => sizing::blocks_needed_among(self.k, &self.availability, self.target)?,
        };
        out.add("n", "Blocks to place (n)", size.n)
            .add("availability", "Chance that k are online", size.availability)
            .add("overhead", "Bytes placed per byte", size.n as f64 / self.k as f64);
        Ok(())
    }
}

#[derive(Debug, Args)]
pub struct Regenerating {
    #[command(flatten)]
    code: Code,
    /// The chance that a home is online
    #[arg(long, value_name = "P", value_parser = chance)]
    availability: f64,
    /// The size of a stripe
    #[arg(long, value_parser = parse_size, default_value = "32MiB")]
    size: u64,
}

impl Regenerating {
    pub fn solve(&self, out: &mut Figures) -> Result<()> {
        let (Code { k, n }, size) = (&self.code, self.size as f64);
        let mean = |helpers| regenerating::mean_traffic(*k, *n, self.availability, helpers);
        let published = mean(Helpers::AsPublished).ok().map(|share| share * size);
        out.add("mean_bytes", "Bytes moved per repair, mean", mean(Helpers::Survivors)? * size)
            .add("mean_bytes_as_published", "  by the published formula", published)
            .add(
                "least_bytes",
                "  with every helper online",
                regenerating::traffic(*k, n - 1)? * size,
            )
            .add("ordinary_bytes", "  by ordinary repair", self.size);
        Ok(())
    }
}

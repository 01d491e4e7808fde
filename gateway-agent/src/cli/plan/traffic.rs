//! `plan threshold` and `plan fluid`: repair traffic when disks fail.

use anyhow::Result;
use clap::Args;
use porch_core::units::parse_size;
use porch_models::{
    fluid::{self, Disks, Failures},
    threshold::{Losses, ThresholdRepair},
};

use super::{
    figures::Figures,
    inputs::{Code, hours},
};

#[derive(Debug, Args)]
struct Stripes {
    #[command(flatten)]
    code: Code,
    /// Repair a stripe once it has this many blocks or fewer
    #[arg(long, value_name = "BLOCKS")]
    threshold: usize,
    /// The mean life of a disk
    #[arg(long, value_name = "TIME", value_parser = hours, default_value = "5y")]
    disk_life: f64,
    /// The mean time to repair a stripe
    #[arg(long, value_name = "TIME", value_parser = hours, default_value = "10h")]
    repair_time: f64,
    /// Stripes in all
    #[arg(long, default_value_t = 1)]
    stripes: u64,
    /// The size of a block
    #[arg(long, value_name = "SIZE", value_parser = parse_size, default_value = "1MB")]
    block_size: u64,
}

impl Stripes {
    fn model(&self) -> ThresholdRepair {
        let Self { code: Code { k, n }, threshold, disk_life, repair_time, .. } = *self;
        ThresholdRepair { k, n, threshold, disk_hours: disk_life, repair_hours: repair_time }
    }

    fn mbit_per_second(&self, blocks_an_hour: f64) -> f64 {
        blocks_an_hour * self.block_size as f64 * 8e-6 / 3600.0
    }
}

#[derive(Debug, Args)]
pub struct Threshold {
    #[command(flatten)]
    stripes: Stripes,
    /// Let a stripe lose several blocks in one hour
    #[arg(long)]
    multiple_losses: bool,
}

impl Threshold {
    pub fn solve(&self, out: &mut Figures) -> Result<()> {
        let (model, count) = (self.stripes.model(), self.stripes.stripes as f64);
        let steady =
            model.steady(if self.multiple_losses { Losses::Multiple } else { Losses::Single })?;
        let closed = model.approximate().ok();
        let mean = self.stripes.mbit_per_second(steady.traffic_mean * count);
        let deviation = self.stripes.mbit_per_second(steady.traffic_deviation * count.sqrt());
        out.add("lost_per_hour", "Stripes lost per hour", steady.lost * count)
            .add("lost_per_hour_approximate", "  closed form", closed.map(|all| all.lost * count))
            .add("repairing", "Share under repair", steady.repairing)
            .add("repairing_approximate", "  closed form", closed.map(|all| all.repairing))
            .add("mean_mbit_per_second", "Repair traffic, Mbit/s", mean)
            .add("deviation_mbit_per_second", "  deviation, were stripes independent", deviation)
            .add("levels", "", steady.levels);
        Ok(())
    }
}

#[derive(Debug, Args)]
pub struct Fluid {
    #[command(flatten)]
    stripes: Stripes,
    /// Homes that the stripes are spread over
    #[arg(long)]
    homes: usize,
    /// Use the refined model, in which a new disk starts empty and fills up
    #[arg(long)]
    refined: bool,
    /// Allow at most one disk failure an hour, as published
    #[arg(long)]
    bernoulli: bool,
}

impl Fluid {
    pub fn solve(&self, out: &mut Figures) -> Result<()> {
        let disks = if self.refined { Disks::Filling } else { Disks::Equal };
        let form = if self.bernoulli { Failures::Bernoulli } else { Failures::Poisson };
        let load = fluid::load(&self.stripes.model(), self.homes, disks, form)?;
        let rate = |blocks: f64| self.stripes.mbit_per_second(blocks * self.stripes.stripes as f64);
        out.add("repairing", "Share under repair", load.repairing)
            .add("spread", "  deviation over mean", load.spread)
            .add("spread_approximate", "  the same in closed form", load.spread_approximate)
            .add("mean_mbit_per_second", "Repair traffic, Mbit/s", rate(load.traffic_mean))
            .add("deviation_mbit_per_second", "  deviation", rate(load.traffic_deviation));
        Ok(())
    }
}

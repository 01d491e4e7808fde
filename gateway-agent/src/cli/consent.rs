//! Asking a person at a terminal before an order that is hard to take back.

use anyhow::{Result, ensure};
use porch_control::orders::Order;
use porch_host::{home::folder::StateFolder, report::Report};

use super::{block_on, giving::ask};
use crate::serve::control;

/// Says what would follow, and carries the order out only on a yes.
pub fn ask_first(folder: &StateFolder, mut order: Order) -> Result<Report> {
    let mut foreseen = block_on(control::send(folder, &Order::Foresee(order.clone().into())))?;
    let typed = ask(&mut foreseen, "Go on? [y/N] ")?.unwrap_or_default().to_lowercase();
    ensure!(["y", "yes"].contains(&&*typed), "nothing was changed");
    if let Order::Remove { yes, .. } | Order::Revoke { yes, .. } | Order::Leave { yes, .. } =
        &mut order
    {
        *yes = true;
    }
    block_on(control::send(folder, &order))
}

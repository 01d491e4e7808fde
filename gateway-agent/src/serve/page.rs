//! The controls that the page is handed.

use std::{collections::BTreeMap, sync::Arc, time::Duration};

use anyhow::{Result, bail};
use axum::{extract::Request, response::Response};
use futures::future::BoxFuture;
use porch_answer::history::Entry;
use porch_circle::probe;
use porch_control::{
    activity::{Gauges, Work},
    contents::{Contact, Contents},
    logins::Grant,
    orders::{AddLogin, Order},
    status::Status,
};
use porch_host::{Host, catalogue::facts, disk::blocking, report::Report};
use porch_owner::{history, report, vault::logins};
use porch_web::Controls;

use super::{orders, rest};
use crate::{
    gateway::Gateway,
    report::{contacts, status},
};

/// How often the stripes that restic no longer reads are let go.
const TIDY_EVERY: Duration = Duration::from_secs(5);

/// What stands behind the HTTP port.
pub struct Page {
    gateway: Arc<Gateway>,
    restic: Arc<rest::Memory>,
}

impl Page {
    /// Tends it until the host stops.
    pub fn start(gateway: Arc<Gateway>) -> Arc<Self> {
        let page = Arc::new(Self { gateway, restic: Arc::default() });
        let its = page.clone();
        page.host().keep_running(async move {
            loop {
                tokio::time::sleep(TIDY_EVERY).await;
                its.restic.shelf.tidy();
            }
        });
        page
    }
}

impl Controls for Page {
    fn host(&self) -> &Host {
        &self.gateway.host
    }

    fn status(&self, is_for_a_person: bool) -> Result<Status> {
        if is_for_a_person {
            probe::freshen(&self.gateway.circle)?;
        }
        status::gather(&self.gateway)
    }

    fn gauges(&self) -> Result<Gauges> {
        let (traffic, (passing, recalled)) =
            (self.gateway.network.traffic(), self.gateway.holder.buffered()?);
        let (sent, received, friends) = (traffic.sent, traffic.received, passing + recalled);
        Ok(Gauges { sent, received, friends, ..report::gauges(&self.gateway.owner)? })
    }

    fn work(&self) -> Result<Work> {
        report::work(&self.gateway.owner)
    }

    fn contents(&self) -> Result<Contents> {
        report::contents::of(&self.gateway.owner)
    }

    fn history(&self) -> Result<Vec<Entry>> {
        history::all(&self.gateway.owner)
    }

    fn make_sheet(&self) -> Vec<Contact> {
        let (circle, host) = (&self.gateway.circle, self.host());
        let friends =
            circle.regards(|regards, roster| contacts::of(regards, roster, host.identity().home()));
        // A full disk is no reason to go without a sheet.
        host.note_outcome(
            "noting the recovery sheet",
            &blocking(|| contacts::note_sheet(host.folder(), &friends)),
        );
        friends
    }

    fn logins(&self) -> Result<BTreeMap<String, Grant>> {
        let logins = logins::all(&self.gateway.owner)?.into_iter();
        Ok(logins
            .map(|(name, login)| (name, Grant { access: login.access, tls: login.tls }))
            .collect())
    }

    fn check_health(&self) -> Result<()> {
        self.host().read(|db| facts::get::<u64>(db, facts::HOUR))?;
        if let Some(why) = self.gateway.owner.shut_out() {
            bail!(why);
        }
        blocking(|| self.host().storage().check_mounted())
    }

    fn order(self: Arc<Self>, order: Order) -> BoxFuture<'static, Result<Report>> {
        Box::pin(async move { orders::execute(&self.gateway, order).await })
    }

    fn add_login(&self, login: AddLogin, authority: &str) -> Result<Report> {
        rest::command::add(&self.gateway, login, authority)
    }

    fn reload(&self) -> Result<()> {
        orders::reload(&self.gateway).map(drop)
    }

    fn restic(self: Arc<Self>, is_tls: bool, request: Request) -> BoxFuture<'static, Response> {
        Box::pin(async move { rest::answer(&self.gateway, &self.restic, is_tls, request).await })
    }
}

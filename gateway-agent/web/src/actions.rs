//! What the page's forms do. Each gives the same order as the command line.

use std::{sync::Arc, time::Duration};

use crate::controls::Controls;
use anyhow::{Result, bail, ensure};
use axum::{
    Form,
    extract::Path,
    http::StatusCode,
    response::{IntoResponse, Redirect},
};
use porch_control::orders::Order;
use porch_control::orders::{Accept, AddLogin, Channel, CopyOrder, Rest};
use porch_control::status::vault_words;
use porch_core::{
    units::{self, parse_duration},
    vaults::DeviceVault,
};
use porch_host::{disk::blocking, home::giving};

use crate::{
    copies, settings,
    show::{Failure, Fields, Notice, Page, sentence},
    visitor::Visitor,
};

/// As on the command line: a friend may take days to get to it, one's own device is at hand.
const INVITATION_LASTS: Duration = Duration::from_secs(7 * 86_400);
const PAIRING_LASTS: Duration = Duration::from_secs(86_400);

/// Carries out a form, and goes back to its page, so that reloading repeats nothing.
pub async fn act(visitor: Visitor, Path(action): Path<String>, Form(form): Form<Fields>) -> Page {
    if !visitor.sent(form.get("form_token")) {
        let message = "This form is out of date. Go back, reload the page and try again.";
        return Err(Failure::new(StatusCode::FORBIDDEN, message));
    }
    let outcome = perform(&visitor, &action, &form).await;
    let notice = outcome.unwrap_or_else(|error| Notice {
        is_error: true,
        ..said(&sentence(&format!("{error:#}")))
    });
    visitor.swap_notice(Some(notice).filter(|notice| !notice.text.is_empty()));
    let page = ["/friends", "/copies", "/devices", "/snapshots", "/settings"]
        .into_iter()
        .find(|page| *page == form.get("page"));
    Ok(Redirect::to(page.unwrap_or("/")).into_response())
}

async fn perform(visitor: &Visitor, action: &str, form: &Fields) -> Result<Notice> {
    let (gateway, field) = (&visitor.gateway, |name| form.get(name).trim().to_owned());
    let order = match action {
        "invite" => {
            let how = "Send your friend this code by a private way. They paste it under “Join a circle” on their own page.";
            return code(gateway, Order::Invite { valid: INVITATION_LASTS }, INVITATION_LASTS, how)
                .await;
        }
        "pair" => {
            let vault: DeviceVault =
                form.0.get("person").map(|it| it.parse()).transpose()?.unwrap_or_default();
            let how = format!(
                "Open Porch on the device and paste this. It will ask for your recovery phrase, or for a paired device to approve it. {}",
                vault_words(&vault)
            );
            let order = Order::Pair { valid: PAIRING_LASTS, vault: Some(vault) };
            return code(gateway, order, PAIRING_LASTS, &how).await;
        }
        "join" => {
            let folder = gateway.host().folder();
            if form.0.contains_key("keep") {
                blocking(|| giving::set(folder, &field("keep")).and_then(|()| gateway.reload()))?;
            }
            let joined = gateway
                .clone()
                .order(Order::Join { code: vec![field("code")], keep: None })
                .await?;
            return Ok(said(&format!("{} {}", joined.text, blocking(|| giving::words(folder))?)));
        }
        "copy-add" => copies::order(form)?,
        "copy-remove" => Order::Copy(CopyOrder::Remove { name: field("name") }),
        "quota" => {
            units::needs_unit(&field("size"))?;
            Order::Quota {
                home: field("home"),
                size: field("size"),
                person: form.0.contains_key("person"),
            }
        }
        "remove" => Order::Remove { home: field("home"), yes: false },
        "accept-home" => Order::Accept(Accept::Home { homes: vec![field("home")] }),
        "accept-invitations" => Order::Accept(Accept::Invitations {
            home: field("home"),
            cancel: form.0.contains_key("cancel"),
        }),
        "avoid" => Order::Avoid { home: field("home"), cancel: false },
        "use-again" => Order::Avoid { home: field("home"), cancel: true },
        "away" => Order::Away { duration: parse_duration(&field("duration"))? },
        "revoke" => Order::Revoke { device: field("device"), yes: false },
        "retire" => Order::Retire { device: field("device") },
        "confirm" => Order::Confirm { device: field("device") },
        "rename" => Order::Rename { device: field("device"), name: field("name") },
        "undo" => Order::Undo { device: field("device"), since: parse_duration(&field("since"))? },
        "recode" => Order::Recode,
        "doctor" => {
            return Ok(Notice {
                is_report: true,
                ..said(&gateway.clone().order(Order::Doctor).await?.text)
            });
        }
        "drop-blocks" => Order::DropBlocks { home: field("home"), yes: true },
        "drop-lost" => Order::Rest(Rest::DropLost { vault: field("vault") }),
        "empty-trash" => {
            let trash = gateway.status(false)?.trash;
            ensure!(
                field("snapshots")
                    .parse::<u64>()
                    .is_ok_and(|it| it >= trash.snapshots + trash.purged_snapshots),
                "more has come into the trash since this page was loaded, so nothing is deleted; look at it again"
            );
            Order::EmptyTrash { yes: true }
        }
        "reviewed" => Order::Review { done: true },
        "accept-change" => Order::Accept(Accept::Change { device: field("device") }),
        "accept-forgetting" => Order::Accept(Accept::Forgetting { by: field("by") }),
        "undelete" => Order::Undelete {
            by: Some(field("by")).filter(|by| !by.is_empty()),
            keys: false,
            purged: form.0.contains_key("purged"),
            since: form
                .0
                .get("since")
                .filter(|since| !since.is_empty())
                .map(|since| parse_duration(since))
                .transpose()?,
        },
        // The page shows a pause for as long as it lasts; a notice would outlast it.
        "pause" => {
            return gateway
                .clone()
                .order(Order::Pause { duration: None })
                .await
                .map(|_| Notice::default());
        }
        "resume" => {
            let report = gateway.clone().order(Order::Resume).await?;
            return Ok(said(if report.json["paused"] == true { &report.text } else { "" }));
        }
        "cancel-restores" => Order::CancelRestores,
        "test-alert" => {
            blocking(|| settings::save(&**gateway, form))?;
            let is_mail = form.0.contains_key("alerts.email");
            Order::TestAlert {
                channel: Some(if is_mail { Channel::Mail } else { Channel::Webhook }),
            }
        }
        "rest-remove" => Order::Rest(Rest::Remove { name: field("name") }),
        "rest-add" => return add_login(visitor, form),
        "settings" => return Ok(said(&blocking(|| settings::save(&**gateway, form))?)),
        "drill" => {
            // The page shows how it ended.
            tokio::spawn(gateway.clone().order(Order::Drill));
            return Ok(Notice::default());
        }
        "logout" => {
            visitor.log_out();
            return Ok(Notice::default());
        }
        _ => bail!("the page has no such action"),
    };
    Ok(said(&gateway.clone().order(order).await?.text))
}

fn said(text: &str) -> Notice {
    Notice { text: text.to_owned(), ..Notice::default() }
}

async fn code(
    gateway: &Arc<dyn Controls>,
    order: Order,
    lasts: Duration,
    how: &str,
) -> Result<Notice> {
    let report = gateway.clone().order(order).await?;
    Ok(Notice {
        code: report.json["code"].as_str().map(str::to_owned),
        ..said(&format!("{how} It works once, within {}.", units::duration(lasts)))
    })
}

fn add_login(visitor: &Visitor, form: &Fields) -> Result<Notice> {
    let gateway = &visitor.gateway;
    ensure!(
        gateway.host().is_recovered(),
        "the gateway is still recovering; try again when it has finished"
    );
    let add = AddLogin {
        name: form.get("name").trim().to_owned(),
        append_only: form.get("access") == "append_only",
        own: form.get("access") == "own",
        ..Default::default()
    };
    let report = gateway.add_login(add, &visitor.host)?;
    let tls = match report.json["cacert"].is_null() {
        true => "",
        false => " Download the certificate below, for restic to trust.",
    };
    Ok(Notice {
        code: report.json["url"].as_str().map(str::to_owned),
        ..said(&format!("Give restic this URL as its repository. It is shown only now.{tls}"))
    })
}

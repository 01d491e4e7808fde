//! `setup`: everything that a new home does on its gateway, in one command.

use std::{
    io::{self, IsTerminal, Write},
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail};
use clap::Parser;
use porch_control::orders::Order;
use porch_core::code::{Code, Purpose};
use porch_host::{
    home::{config_file, create, folder::StateFolder},
    report::Report,
};
use serde_json::json;

use super::{block_on, giving, setup, sheet::Paper};
use crate::serve::control;

/// A service that waits for the home starts within a second or two, even on a router.
const SERVICE_PATIENCE: Duration = Duration::from_secs(20);
const SERVICE_POLL: Duration = Duration::from_millis(100);
const WEBHOOK: &str = "alerts.webhook";

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    pub home: setup::Init,
    /// Join a friend's circle with their code
    #[arg(long, value_name = "CODE", num_args = 1..)]
    join: Vec<String>,
    /// Make codes for this many friends
    #[arg(long, value_name = "FRIENDS", default_value_t = 0, value_parser = clap::value_parser!(u8).range(..=32))]
    invite: u8,
    /// Disk space in which to store friends' blocks, such as 500GB [default: ask, in a terminal]
    #[arg(long, value_name = "SIZE")]
    keep: Option<String>,
    /// Send alerts to this URL, such as an ntfy topic, and test that [default: ask, in a terminal]
    #[arg(long, value_name = "URL")]
    alerts: Option<String>,
    /// Only relay for the circle: store nothing, and serve no devices
    #[arg(long, conflicts_with = "keep")]
    relay_only: bool,
}

/// Gives an order the defaults that it has on the command line.
#[derive(Parser)]
struct Typed {
    #[command(subcommand)]
    order: Order,
}

pub fn run(
    folder: &StateFolder,
    args: &Args,
    paper: Option<Paper>,
    as_json: bool,
) -> Result<Report> {
    create::check_vacant(folder)?;
    let code = (!args.join.is_empty()).then(|| Code::parse(&args.join.concat(), Purpose::Join));
    let code = code.transpose()?;
    if let Some(keep) = &args.keep {
        config_file::set(folder, "storage.keep", keep)?;
    }
    if let Some(url) = &args.alerts {
        config_file::set(folder, WEBHOOK, url)?;
    }
    if args.relay_only {
        config_file::set(folder, "network.relay_only", "true")?;
    }
    let mut report = setup::make_home(folder, &args.home, paper)?;
    if !as_json {
        // The phrase exists nowhere else, so it must not wait for steps that can be interrupted.
        writeln!(io::stdout(), "{}\n", std::mem::take(&mut report.text))?;
    }
    let asks = !as_json && !args.relay_only && io::stdin().is_terminal();
    let connected = block_on(connect(folder, args, code, &mut report));
    let connected = connected.and_then(|()| giving::settle(folder, asks, &mut report));
    if let Err(error) = connected.and_then(|()| offer_alerts(folder, asks, &mut report)) {
        report.failure = Some(format!("the home is made, but {error:#}"));
    }
    Ok(report)
}

async fn connect(
    folder: &StateFolder,
    args: &Args,
    code: Option<Code>,
    report: &mut Report,
) -> Result<()> {
    let deadline = Instant::now() + SERVICE_PATIENCE;
    while control::send_if_running(folder, &Order::Status).await?.is_none() {
        if Instant::now() > deadline {
            bail!(
                "no gateway is running; start `porch-gateway run`, then use `join`, `invite` and `pair`"
            );
        }
        tokio::time::sleep(SERVICE_POLL).await;
    }
    let mut steps = Vec::new();
    steps.extend(code.map(|code| vec!["join".to_owned(), code.to_string()]));
    steps.extend((0..args.invite).map(|_| vec!["invite".to_owned()]));
    steps.extend((!args.relay_only).then(|| vec!["pair".to_owned()]));
    report.json["invitations"] = json!([]);
    for words in steps {
        let order = Typed::try_parse_from([&[String::new()], &words[..]].concat())?.order;
        let sent = control::send(folder, &order).await;
        let done =
            sent.with_context(|| format!("`porch-gateway {}` failed; go on from there", words[0]))?;
        report.text += &format!("{}\n\n", done.text);
        match (order, report.json["invitations"].as_array_mut()) {
            (Order::Invite { .. }, Some(codes)) => codes.push(done.json["code"].clone()),
            (Order::Pair { .. }, _) => report.json["pairing_code"] = done.json["code"].clone(),
            _ => report.json["joined"] = done.json["inviter"].clone(),
        }
    }
    report.text += "The gateway is running. `porch-gateway status` says how things stand.";
    Ok(())
}

/// Has the operator name a webhook if there is none and somebody `asks`, and tests it.
fn offer_alerts(folder: &StateFolder, asks: bool, report: &mut Report) -> Result<()> {
    let is_set = || anyhow::Ok(config_file::load(folder)?.webhook.is_some());
    while asks && !is_set()? {
        let question = "Where should alerts go? Type a webhook's URL, such as https://ntfy.sh/a-long-random-topic,\n\
                        or only Enter for none: ";
        let Some(typed) = giving::ask(report, question)?.filter(|it| !it.is_empty()) else { break };
        if let Err(error) = config_file::set(folder, WEBHOOK, &typed) {
            report.text = format!("{error:#}");
        }
    }
    report.json["alerts_tested"] = json!(false);
    if !is_set()? {
        report.text += "\nAlerts reach only the desktops of paired devices. To be told anywhere, run \
            `porch-gateway config set alerts.webhook URL`, then `porch-gateway test-alert`.";
        return Ok(());
    }
    block_on(control::send(folder, &Order::Reload))?;
    let tested = block_on(control::send(
        folder,
        &Order::TestAlert { channel: Some(porch_control::orders::Channel::Webhook) },
    ));
    report.text += &format!("\n{}", tested.context("the test of alerts.webhook failed")?.text);
    report.json["alerts_tested"] = json!(true);
    Ok(())
}

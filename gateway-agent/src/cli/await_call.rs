//! `recover --wait`: a recovery in which a friend calls, because no friend can be called.

use std::io::{self, Write};

use anyhow::{Context, Result};
use porch_circle::{
    join,
    links::{Links, Stream},
    reconnect,
};
use porch_core::{keys::SecretKey, phrase::Phrase, roster::Roster, text::printable};
use porch_host::{
    clock,
    home::{config_file, create, folder::StateFolder, identity::Identity, ports::bind},
};
use porch_network::{Network, Reachability};
use porch_web::{CallNews, Waiting};

use super::interrupt;
use crate::{
    links::{self, Libp2p},
    report::invitation,
};

/// A friend's call that has brought the circle's roster, and waits for its answer.
pub struct Call {
    links: Libp2p,
    stream: Stream,
}

/// Says what a friend must do, and waits for that.
pub async fn wait(folder: &StateFolder, phrase: &Phrase) -> Result<((Identity, Roster), Call)> {
    let say = |news: CallNews| {
        let words = match news {
            CallNews::Listening { addresses, caveat } => format!(
                "Ask any one friend of the circle to run this, or to paste it under “Join a circle” on their page:\n\n  \
                 porch-gateway join {addresses}{}\n\nWaiting for their call; Ctrl-C gives up.",
                caveat.map(|it| format!("\n\n{it}")).unwrap_or_default()
            ),
            CallNews::Declined(words) => words,
        };
        let _ = writeln!(io::stderr(), "{words}");
    };
    listen(folder, phrase, &say, interrupt::unless_raised(std::future::pending())).await
}

/// The whole recovery, for the page.
pub fn for_page(folder: &StateFolder, waiting: Waiting<'_>) -> Result<()> {
    let Waiting { phrase, tell, called_off, made } = waiting;
    let runtime = tokio::runtime::Runtime::new()?;
    let stop = async {
        called_off.cancelled().await;
        anyhow::bail!("it was called off")
    };
    let ((identity, roster), call) = runtime.block_on(listen(folder, phrase, tell, stop))?;
    create::check_vacant(folder)?;
    let _lock = folder.lock()?;
    create::save_home(folder, &identity, &roster)?;
    made()?;
    // A friend who did not hear it is called by the gateway, which will need the port.
    let _ = runtime.block_on(call.answer(&identity, &roster));
    drop(runtime);
    Ok(())
}

/// Listens where the gateway will, until a friend calls or `stop` fails.
async fn listen(
    folder: &StateFolder,
    phrase: &Phrase,
    say: &dyn Fn(CallNews),
    stop: impl Future<Output = Result<std::convert::Infallible>>,
) -> Result<((Identity, Roster), Call)> {
    let (settings, seed) = (config_file::load(folder)?, rand::random());
    let key = || SecretKey::from_seed(&seed);
    let started = bind(folder, "listen.wan", settings.listen_wan, async |address| {
        let started = Network::start(&key(), links::settings(&settings, address)).await?;
        Ok((started.0.port(), started))
    });
    let links = Libp2p::new(started.await?);
    let taken = tokio::select! {
        taken = take_call(&links, key, phrase, say) => taken,
        Err(error) = stop => Err(error),
    };
    match taken {
        Ok((found, stream)) => Ok((found, Call { links, stream })),
        Err(error) => {
            // The router has opened a port for us.
            links.network().shut_down().await;
            Err(error)
        }
    }
}

async fn take_call(
    links: &Libp2p,
    key: impl Fn() -> SecretKey,
    phrase: &Phrase,
    say: &dyn Fn(CallNews),
) -> Result<((Identity, Roster), Stream)> {
    let network = links.network();
    invitation::await_addresses(&network, false).await;
    say(instructions(&network.share_addresses(), &network.reachability(), network.port()));
    loop {
        let (caller, stream) = links.accept().await.context("the network stopped; try again")?;
        match join::recover(links, (key(), caller), phrase, clock::unix()).await {
            Ok(found) => return Ok((found, stream)),
            Err(error) => {
                let why = format!("{error:#}");
                say(CallNews::Declined(format!(
                    "A gateway called, but {}. Still waiting.",
                    printable(&why)
                )));
                tokio::spawn(reconnect::decline_call(stream, why));
            }
        }
    }
}

impl Call {
    /// Shows the friend the new gateway, which must have been saved by now.
    pub async fn answer(self, identity: &Identity, roster: &Roster) -> Result<()> {
        let answered = reconnect::answer_call(self.stream, identity, roster).await;
        self.links.network().shut_down().await;
        answered
    }
}

fn instructions(addresses: &[String], found: &Reachability, port: u16) -> CallNews {
    let caveat = (!found.has_public_address).then(|| {
        format!(
            "This machine knows no way in from the internet. Forward UDP and TCP port {port} to it \
         in the router, and give your friend this home's public address instead, as HOST:{port}."
        )
    });
    CallNews::Listening { addresses: addresses.join(" "), caveat }
}

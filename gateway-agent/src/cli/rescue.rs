//! `rescue`, which only `porch rescue` runs. It reads the phrase from standard input, prints one
//! line of JSON when it is ready, and ends when its input does.

use std::io::{self, BufRead, Read, Write};

use anyhow::{Result, bail};
use porch_core::{limits, phrase::Phrase};
use porch_host::{
    home::{create, folder::StateFolder},
    report::Report,
};
use porch_places::Keys;
use serde_json::json;

use crate::{places, rescue::Rescue};

#[derive(clap::Args)]
pub struct Args {
    /// The address of any friend's gateway, or the place of a copy
    #[arg(long, value_name = "ADDRESS")]
    from: String,
    /// Serve the vaults; without it, only try the address
    #[arg(long)]
    serve: bool,
    /// Offer the snapshots in the trash too
    #[arg(long)]
    deleted: bool,
}

pub fn run(folder: &StateFolder, args: &Args) -> Result<Report> {
    let (runtime, done) = (tokio::runtime::Runtime::new()?, Report::new(String::new(), json!({})));
    if !args.serve {
        return runtime.block_on(places::try_source(&args.from, &Keys::find(None)?)).map(|()| done);
    }
    create::check_vacant(folder)?;
    let (_lock, mut typed) = (folder.lock()?, String::new());
    io::stdin().lock().take(limits::TYPED_BYTES_MAX as u64).read_line(&mut typed)?;
    let phrase = Phrase::parse(&typed)?;
    let rescue = Rescue { phrase: &phrase, from: &args.from, with_deleted: args.deleted };
    let serve = async {
        let (host, ready) = rescue.start(folder).await?;
        writeln!(io::stdout(), "{}", serde_json::to_string(&ready)?)?;
        host.failed().await;
        bail!("a part of the temporary gateway stopped; run the rescue again")
    };
    let ended = runtime.spawn_blocking(|| io::copy(&mut io::stdin(), &mut io::sink()));
    let outcome = runtime.block_on(async {
        tokio::select! { failed = serve => failed, _ = ended => Ok(done) }
    });
    // Nothing in the folder is worth finishing.
    std::mem::forget(runtime);
    outcome
}

//! `init` and `recover`: the two ways in which a state folder becomes a home.

use std::path::PathBuf;

use super::{await_call, interrupt::unless_raised, sheet::Paper};
use crate::places;
use anyhow::Result;
use porch_core::text;
use porch_host::{
    home::{
        copies::Listed,
        create::{self, Recovered},
        folder::StateFolder,
    },
    report::Report,
};
use porch_places::{Address, Keys};
use porch_terminal::{keys::KeysFile, phrase::PhraseFile};
use serde_json::json;

const SHEET_OFFER: &str =
    "For a sheet to print and write it on, run `porch-gateway sheet sheet.html`.";

#[derive(clap::Args)]
pub struct Init {
    /// What friends will see this home as
    #[arg(long, value_parser = text::name)]
    name: String,
    /// Also write a recovery sheet with the phrase to this new file, such as sheet.html, to print
    #[arg(long, value_name = "FILE", value_parser = porch_terminal::path::parser())]
    sheet: Option<PathBuf>,
}

impl Init {
    /// The file for the sheet, if one is wanted.
    pub fn paper(&self) -> Result<Option<Paper>> {
        self.sheet.as_deref().map(Paper::new).transpose()
    }
}

#[derive(clap::Args)]
pub struct Recover {
    /// The address of any friend's gateway, as its `porch-gateway status` shows it, or its host; or the folder or bucket of a copy
    #[arg(long, value_name = "ADDRESS|PLACE", required_unless_present = "wait", num_args = 1..)]
    from: Vec<String>,
    /// When no friend can be reached: show an address, and wait for a friend to call it
    #[arg(long, conflicts_with = "from")]
    wait: bool,
    /// Read the phrase from this file, in place of PORCH_PHRASE or a prompt
    #[arg(long, value_name = "FILE", value_parser = porch_terminal::path::parser())]
    pub phrase_file: Option<PathBuf>,
    #[command(flatten)]
    keys: KeysFile,
}

impl Recover {
    /// The keys of the bucket that it names, if it names one.
    pub fn keys(&self) -> Result<Keys> {
        Address::unless_a_friends(&self.from.join(" "))?
            .map_or(Ok(Keys::default()), |it| self.keys.for_place(&it))
    }
}

pub fn init(folder: &StateFolder, args: &Init, paper: Option<Paper>) -> Result<Report> {
    let mut report = make_home(folder, args, paper)?;
    report.text += "\n\nNext: `porch-gateway run`, unless a service does that.";
    Ok(report)
}

pub fn make_home(
    folder: &StateFolder,
    Init { name, .. }: &Init,
    paper: Option<Paper>,
) -> Result<Report> {
    create::check_vacant(folder)?;
    let _lock = folder.lock()?;
    let phrase = create::found(folder, name)?;
    let words: Vec<String> = phrase
        .as_str()
        .split(' ')
        .zip(1..)
        .map(|(word, at)| format!("{at:>4}. {word:<9}"))
        .collect();
    let words: Vec<String> =
        words.chunks(4).map(|row| row.concat().trim_end().to_owned()).collect();
    let text = format!(
        "The home {} is made. This is its recovery phrase:\n\n{}\n\n\
         Write it down and put it outside this house. It is shown only now, and without it\n\
         nobody can bring your backups back. You also need it to pair your first device.",
        name,
        words.join("\n")
    );
    let json = json!({ "name": name, "home": phrase.home(), "phrase": phrase.as_str() });
    // The home is made, so the phrase is shown whatever becomes of the sheet.
    let (offer, failure) = match paper.map(|paper| paper.write(folder, Some(&phrase))).transpose() {
        Ok(Some(written)) => (written.text, None),
        Ok(None) => (SHEET_OFFER.to_owned(), None),
        Err(error) => (SHEET_OFFER.to_owned(), Some(format!("the home is made, but {error:#}"))),
    };
    Ok(Report { failure, ..Report::new(format!("{text}\n{offer}"), json) })
}

pub fn recover(
    folder: &StateFolder,
    args: &Recover,
    file: PhraseFile,
    keys: Keys,
) -> Result<Report> {
    create::check_vacant(folder)?;
    let (runtime, from) = (tokio::runtime::Runtime::new()?, args.from.join(" "));
    if !file.is_given() && !args.wait {
        // Nobody should type twelve words only to hear that the address is wrong.
        runtime.block_on(unless_raised(places::try_source(&from, &keys)))?;
    }
    let phrase = file.or_ask()?;
    let (found, call) = match args.wait {
        true => {
            let ((identity, roster), call) = runtime.block_on(await_call::wait(folder, &phrase))?;
            (Recovered { identity, roster, copies: Listed::default() }, Some(call))
        }
        false => (runtime.block_on(unless_raised(places::recover(&phrase, &from, keys)))?, None),
    };
    let _lock = folder.lock()?;
    found.save(folder)?;
    let Recovered { identity, roster, copies } = found;
    let is_unheard =
        call.is_some_and(|call| runtime.block_on(call.answer(&identity, &roster)).is_err());
    // The gateway will need the port.
    drop(runtime);
    let name = roster.get(identity.home()).map(|home| home.record.name.clone()).unwrap_or_default();
    let homes =
        roster.homes().filter(|it| it.standing.member && it.id() != identity.home()).count();
    let mut text = match homes {
        0 if copies.source.is_some() => format!(
            "Found the home {name} in its copy.\nNext: `porch-gateway run` rebuilds it from there."
        ),
        0 => format!(
            "Found the home {name}, which is no longer in that circle.\n\
             Next: `porch-gateway run`, then `porch-gateway join` with any member's invitation rebuilds it."
        ),
        _ => format!(
            "Found the home {name}, in a circle with {}.\n\
             Next: `porch-gateway run` rebuilds it and shuts the old gateway out.",
            text::count(homes as u64, "other")
        ),
    };
    text += "\n`porch-gateway status` then shows the settings, logins and devices that came back, for you to check.\n\
             Ports and paths are left: if this machine needs its own, set them first with `porch-gateway config set`.";
    if is_unheard {
        text += "\nYour friend's call was cut off; once the gateway runs, ask them to call again.";
    }
    Ok(Report::new(
        text,
        json!({ "name": name, "home": identity.home(), "epoch": identity.certificate.epoch, "homes": homes }),
    ))
}

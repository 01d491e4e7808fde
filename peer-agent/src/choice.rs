//! Finding the snapshots and paths that a person means, and saying what that choice leaves out.

mod latest;
mod layers;
pub mod moment;
mod paths;

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use porch_core::{ids::ObjectName, text, typed};
use serde::Serialize;

use self::paths::Reach;
use crate::{
    output::{self, shown},
    platform::Time,
    vault::{
        BlobId,
        gaps::{self, Gap},
        reader::{TreeReader, overlap},
        short,
        snapshot::{self, Listed},
        view::View,
    },
};

/// What a person asked for.
#[derive(Clone, Copy, Default)]
pub struct Wish<'a> {
    /// A snapshot's id, or `latest`.
    pub snapshot: &'a str,
    pub host: Option<&'a str>,
    pub at: Option<Time>,
    /// As typed; none for everything.
    pub paths: &'a [PathBuf],
}

/// The answer to a wish.
pub struct Choice {
    pub view: View,
    pub root: BlobId,
    /// The paths in full.
    pub paths: Vec<PathBuf>,
    pub lacks: Vec<Lack>,
    /// Some of it is from a backup that had not finished.
    pub is_partial: bool,
    pub remarks: Vec<String>,
}

/// Something that was asked for, and that the backup failed to get.
#[derive(Serialize)]
pub struct Lack {
    path: String,
    why: String,
    /// The last snapshot that has it.
    last: Option<ObjectName>,
    /// It is taken from that one.
    filled: bool,
    #[serde(skip)]
    may_be_meant: bool,
}

impl Lack {
    /// Whether another command would bring back more.
    pub fn can_be_had(&self) -> bool {
        self.last.is_some() && !self.filled && !self.may_be_meant
    }
}

/// Whether `typed` stands for the newest state, and not for one snapshot.
pub fn is_latest(typed: &str) -> bool {
    typed.trim().eq_ignore_ascii_case("latest")
}

/// The snapshot and paths among a command's words. Beside a time, `latest` may be left out.
pub fn arguments<'a>(
    all: &[Listed],
    first: &'a str,
    rest: &[PathBuf],
    at: Option<Time>,
) -> (&'a str, Vec<PathBuf>) {
    let is_id = || first.len() >= 6 && snapshot::by_id(all, first).is_ok();
    if at.is_none() || is_latest(first) || is_id() {
        return (first, rest.to_vec());
    }
    ("latest", [&[typed::with_home(first.as_ref())], rest].concat())
}

/// Chooses, and says on standard error what there is to know about it.
pub fn choose(all: &[Listed], wish: Wish<'_>, trees: &mut TreeReader<'_>) -> Result<Choice> {
    let choice =
        if is_latest(wish.snapshot) { newest(all, wish, trees)? } else { named(all, wish, trees)? };
    choice.remarks.iter().for_each(output::note);
    Ok(choice)
}

/// The newest state of what `like` was a backup of, from the same device.
pub fn newest_like(all: &[Listed], like: &Listed, trees: &mut TreeReader<'_>) -> Result<Choice> {
    let own: Vec<_> =
        newest_first(all, Wish::default()).filter(|it| it.is_by(like.maker())).collect();
    let choice =
        latest::compose(all, &own, &like.readable()?.sources().collect::<Vec<_>>(), trees)?;
    choice.remarks.iter().for_each(output::note);
    Ok(choice)
}

/// How things stood on its device once `last` was made. The remarks are left to the caller.
pub fn state_after(all: &[Listed], last: &Listed, trees: &mut TreeReader<'_>) -> Result<Choice> {
    let is_part = |it: &&Listed| it.rank <= last.rank && it.is_by(last.maker());
    latest::compose(
        all,
        &newest_first(all, Wish::default()).filter(is_part).collect::<Vec<_>>(),
        &[],
        trees,
    )
}

/// The full paths that `typed` may mean in any snapshot, likeliest first.
pub fn readings(typed: &Path, all: &[Listed], trees: &mut TreeReader<'_>) -> Result<Vec<PathBuf>> {
    paths::readings(
        typed,
        &newest_first(all, Wish::default()).collect::<Vec<_>>(),
        Reach::Inside,
        trees,
    )
}

fn named(all: &[Listed], wish: Wish<'_>, trees: &mut TreeReader<'_>) -> Result<Choice> {
    ensure!(
        wish.at.is_none(),
        "--at chooses the snapshots itself; write `latest` in place of the id"
    );
    let listed = snapshot::by_id(all, wish.snapshot)?;
    let snapshot = listed.readable()?;
    let mut choice = Choice::new(View::of(listed.id()), snapshot.tree);
    for typed in wish.paths {
        let mut found = None;
        for reading in paths::readings(typed, &[listed], Reach::Inside, trees)? {
            if found.is_none() && choice.has(&reading, trees)? {
                found = Some(reading);
            }
        }
        let Some(path) = found else {
            let hint = paths::hint(typed, &[listed], all, trees)?;
            bail!("snapshot {} has no {}; {hint}", short(listed.id()), shown(typed));
        };
        choice.paths.push(path);
    }
    let mut gaps = gaps::of(snapshot, trees)?;
    gaps.retain(|gap| {
        choice.paths.is_empty() || choice.paths.iter().any(|it| overlap(it, &gap.path))
    });
    for (gap, last) in gaps.iter().zip(gaps::last_with(&gaps, &gaps::before(all, listed), trees)?) {
        choice.lack(listed, gap, last, false);
    }
    choice.note_unlisted_gaps(listed, all);
    choice.note_if_partial(listed);
    Ok(choice)
}

/// The snapshots that `wish` allows, with the partial ones after all whole ones. A time is taken by the dates that people see.
fn newest_first<'a>(
    all: &'a [Listed],
    wish: Wish<'_>,
) -> impl Iterator<Item = &'a Listed> + use<'a> {
    // A snapshot that cannot be read may be the one that is meant, so it is not passed over.
    let is_from_host =
        |it: &Listed| it.snapshot.is_none() || wish.host.is_none_or(|host| it.is_from(host));
    let mut allowed: Vec<_> = all
        .iter()
        .filter(|it| is_from_host(it) && wish.at.is_none_or(|at| it.believed <= at))
        .collect();
    allowed.sort_by_key(|it| (!it.is_partial(), wish.at.map(|_| it.believed), it.rank));
    allowed.into_iter().rev()
}

fn newest(all: &[Listed], wish: Wish<'_>, trees: &mut TreeReader<'_>) -> Result<Choice> {
    let first = all.iter().map(|it| it.believed).min();
    let first = first.context("there are no snapshots yet; make one with `porch backup PATH`")?;
    let candidates: Vec<_> = newest_first(all, wish).collect();
    let from = wish.host.map(|host| format!(" from {}", text::printable(host))).unwrap_or_default();
    let from = from + &wish.at.map(|at| format!(" up to {at}")).unwrap_or_default();
    if candidates.is_empty() {
        let mut hosts: Vec<_> = all.iter().map(|it| text::printable(it.maker().0)).collect();
        hosts.sort();
        hosts.dedup();
        bail!(
            "there is no snapshot{from}; there are some from {}, the first of {first}",
            text::list(&hosts)
        );
    }
    let (mut full, mut remarks) = (Vec::new(), Vec::new());
    for typed in wish.paths {
        let (mut meant, mut is_touched) = (Vec::new(), false);
        for reach in [Reach::Named, Reach::Inside] {
            for reading in paths::readings(typed, &candidates, reach, trees)? {
                is_touched |= reach == Reach::Named;
                if reach == Reach::Named || meant.is_empty() {
                    let alone =
                        latest::compose(all, &candidates, std::slice::from_ref(&reading), trees)?;
                    meant.extend(alone.has(&reading, trees)?.then_some(reading));
                }
            }
        }
        let Some((path, others)) = meant.split_first() else {
            latest::check_records(&candidates, None, trees)?;
            let (hint, typed) = (paths::hint(typed, &candidates, all, trees)?, shown(typed));
            ensure!(is_touched, "there is no snapshot{from} with {typed}; {hint}");
            bail!("the latest backup{from} has no {typed}; {hint}");
        };
        if !others.is_empty() {
            let others = text::list(&others.iter().map(shown).collect::<Vec<_>>());
            remarks.push(format!(
                "note: {} is taken as {}, which leaves {others}",
                shown(typed),
                shown(path)
            ));
        }
        full.push(path.clone());
    }
    let mut choice = latest::compose(all, &candidates, &full, trees)?;
    choice.remarks.splice(..0, remarks);
    Ok(Choice { paths: full, ..choice })
}

impl Choice {
    fn new(view: View, root: BlobId) -> Self {
        Self {
            view,
            root,
            paths: Vec::new(),
            lacks: Vec::new(),
            is_partial: false,
            remarks: Vec::new(),
        }
    }

    fn has(&self, path: &Path, trees: &mut TreeReader<'_>) -> Result<bool> {
        let cannot =
            || format!("cannot read {} in snapshot {}", shown(path), short(self.view.newest));
        Ok(trees.find(self.root, path).with_context(cannot)?.is_some())
    }

    fn lack(&mut self, listed: &Listed, gap: &Gap, last: Option<&Listed>, filled: bool) {
        let (path, why) = (shown(&gap.path), text::printable(&gap.why));
        let rest = match last {
            Some(last) if filled => {
                format!("it is taken from the last snapshot that has it, {}", last.title())
            }
            Some(last) => format!("the last snapshot that has it is {}", last.title()),
            None => "no earlier snapshot has it".to_owned(),
        };
        self.remarks
            .push(format!("warning: snapshot {} lacks {path} ({why}); {rest}", short(listed.id())));
        let (last, may_be_meant) = (last.map(Listed::id), gap.cause.may_be_meant());
        self.lacks.push(Lack { path, why, last, filled, may_be_meant });
    }

    /// Whether a restore of it gives less than was asked for.
    pub fn is_short(&self) -> bool {
        self.is_partial || self.lacks.iter().any(Lack::can_be_had)
    }

    fn note_if_partial(&mut self, listed: &Listed) {
        if listed.is_partial() {
            self.is_partial = true;
            self.remarks.push(format!(
                "warning: snapshot {} is partial: its backup had not finished, so later files are not in it",
                listed.title()
            ));
        }
    }

    /// The first release counted what it left out, and kept no names.
    fn note_unlisted_gaps(&mut self, listed: &Listed, all: &[Listed]) {
        let Some(count) = gaps::unlisted(listed) else { return };
        let last = gaps::last_with_fewer(listed, &gaps::before(all, listed));
        let rest = last.map(|last| {
            format!("; `porch diff {} {}` shows them", short(last.id()), short(listed.id()))
        });
        self.remarks.push(format!(
            "warning: snapshot {} lacks {} that could not be read{}",
            short(listed.id()),
            text::count(count, "file"),
            rest.unwrap_or_default()
        ));
    }
}

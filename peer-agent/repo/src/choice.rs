//! Finding the snapshots and paths that a person means, and saying what that choice leaves out.

mod contest;
mod inquiry;
mod latest;
mod paths;

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use porch_core::{ids::ObjectName, text, typed};
use serde::Serialize;

pub use self::contest::{Contest, Origin};
use self::{inquiry::Miss, latest::Candidates, paths::Reach};
use crate::{
    report::shown,
    time::Time,
    vault::{
        BlobId,
        cursor::{Cursor, Detour},
        gaps,
        reader::{TreeReader, names_in},
        short,
        snapshot::{self, Listed},
        view::View,
    },
};

/// As many as Linux follows in one path.
const LINKS_MAX: usize = 40;

/// What a person asked for.
#[derive(Clone, Copy, Default)]
pub struct Query<'a> {
    /// A snapshot's id, or `latest`.
    pub snapshot: &'a str,
    pub host: Option<&'a str>,
    pub at: Option<Time>,
    /// As typed; none for everything.
    pub paths: &'a [PathBuf],
    /// A path that ends at a link means what that leads to.
    pub follows_links: bool,
    /// A snapshot of each device that is to win where several have a path, the foremost first.
    pub preferred: &'a [ObjectName],
}

/// The answer to a query.
pub struct Choice {
    pub view: View,
    pub root: BlobId,
    /// The paths in full.
    pub paths: Vec<PathBuf>,
    pub lacks: Vec<Lack>,
    /// Some of it is from a backup that had not finished.
    pub is_partial: bool,
    /// The snapshots that should have given something, and have lost it.
    pub incomplete: BTreeSet<ObjectName>,
    pub contests: Vec<Contest>,
    pub remarks: Vec<String>,
}

/// Something that was asked for, and that the backup failed to get or has lost.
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
    #[serde(skip)]
    is_unsound: bool,
}

impl Lack {
    /// Whether another command would bring back more, or what comes back is not sound.
    pub fn is_shortfall(&self) -> bool {
        (self.last.is_some() || self.is_unsound) && !self.filled && !self.may_be_meant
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

/// Chooses, and leaves the remarks to the caller.
pub fn choose(all: &[Listed], query: Query<'_>, trees: &mut TreeReader<'_>) -> Result<Choice> {
    if is_latest(query.snapshot) { newest(all, query, trees) } else { named(all, query, trees) }
}

/// The newest state of what `like` was a backup of, from the same device.
pub fn newest_like(all: &[Listed], like: &Listed, trees: &mut TreeReader<'_>) -> Result<Choice> {
    let own: Vec<_> =
        newest_first(all, Query::default()).filter(|it| it.is_by(like.maker())).collect();
    let sources: Vec<_> = like.readable()?.sources().collect();
    latest::compose(all, Candidates { snapshots: &own, preferred: &[] }, &sources, trees)
}

/// How things stood on its device once `last` was made. The remarks are left to the caller.
pub fn state_after(all: &[Listed], last: &Listed, trees: &mut TreeReader<'_>) -> Result<Choice> {
    let is_part = |it: &&Listed| it.rank <= last.rank && it.is_by(last.maker());
    let own: Vec<_> = newest_first(all, Query::default()).filter(is_part).collect();
    latest::compose(all, Candidates { snapshots: &own, preferred: &[] }, &[], trees)
}

/// The snapshots without which `latest` would give less or older files, each with a path that shows
/// it. Only those that are `counted` are looked at.
pub fn needed(
    all: &[Listed],
    counted: impl Fn(&Listed) -> bool,
    trees: &mut TreeReader<'_>,
) -> Result<BTreeMap<ObjectName, String>> {
    let snapshots: Vec<_> = newest_first(all, Query::default()).filter(|it| counted(it)).collect();
    latest::needed(&snapshots, trees)
}

/// The full paths that `typed` may mean in any snapshot, likeliest first. Those behind a link come last.
pub fn readings(typed: &Path, all: &[Listed], trees: &mut TreeReader<'_>) -> Result<Vec<PathBuf>> {
    let snapshots: Vec<_> = newest_first(all, Query::default()).collect();
    let mut readings = paths::readings(typed, &snapshots, Reach::Inside, trees)?;
    let candidates = Candidates { snapshots: &snapshots, preferred: &[] };
    for reading in readings.clone() {
        let located = locate_latest(all, candidates, &reading, false, trees);
        readings.extend(located.ok().and_then(|it| it.path).filter(|path| *path != reading));
    }
    Ok(readings)
}

/// Where a path leads.
#[derive(Default)]
struct Located {
    /// Nothing if there is no such entry.
    path: Option<PathBuf>,
    /// The last link on the way.
    detour: Option<Detour>,
}

/// Follows `path` through links, and one at its end if it `follows_last`. `root_for` gives a tree
/// that has a path, if that is anywhere.
fn locate(
    path: &Path,
    follows_last: bool,
    mut root_for: impl FnMut(&Path, &mut TreeReader<'_>) -> Result<BlobId>,
    trees: &mut TreeReader<'_>,
) -> Result<Located> {
    let (mut path, mut located) = (path.to_owned(), Located::default());
    for _ in 0..=LINKS_MAX {
        let (mut cursor, names) = (Cursor::new(root_for(&path, trees)?), names_in(&path));
        cursor.descend(&names, trees).with_context(|| format!("cannot read {}", shown(&path)))?;
        let is_reached = cursor.depth() == names.len();
        match cursor.detour(&names) {
            Some(detour) if follows_last || !is_reached => {
                path.clone_from(&detour.onward);
                located.detour = Some(detour);
            }
            _ => return Ok(Located { path: is_reached.then_some(path), ..located }),
        }
    }
    Ok(located)
}

fn locate_latest(
    all: &[Listed],
    candidates: Candidates<'_>,
    path: &Path,
    follows_last: bool,
    trees: &mut TreeReader<'_>,
) -> Result<Located> {
    let root_for = |path: &Path, trees: &mut TreeReader<'_>| {
        Ok(latest::compose(all, candidates, &[path.into()], trees)?.root)
    };
    // As for a backup, somebody who names a link that was backed up by name means what it leads to.
    let readable = candidates.snapshots.iter().filter_map(|it| it.snapshot.as_ref());
    let was_followed = readable.filter(|it| !it.is_foreign()).any(|it| it.has_source(path));
    locate(path, follows_last || was_followed, root_for, trees)
}

impl Located {
    /// Names the link on the way to a path that was found.
    fn remark(&self) -> Option<String> {
        let (Detour { link, .. }, path) = self.detour.as_ref().zip(self.path.as_ref())?;
        Some(format!("note: {} is a link, so {} is taken", shown(link), shown(path)))
    }

    /// Names the link on the way to one that was not.
    fn dead_end(&self) -> Option<String> {
        let Detour { link, onward } = self.detour.as_ref().filter(|_| self.path.is_none())?;
        let (link, onward) = (shown(link), shown(onward));
        Some(format!("{link} is a link, by which that is {onward}; it is not there either"))
    }
}

fn named(all: &[Listed], query: Query<'_>, trees: &mut TreeReader<'_>) -> Result<Choice> {
    ensure!(
        query.at.is_none(),
        "--at chooses the snapshots itself; write `latest` in place of the id"
    );
    let listed = snapshot::by_id(all, query.snapshot)?;
    let (root, id) = (listed.readable()?.tree, short(listed.id()));
    let mut choice = Choice::new(View::of(listed.id()), root);
    for typed in query.paths {
        let mut places = Vec::new();
        for reading in paths::readings(typed, &[listed], Reach::Inside, trees)? {
            let located = locate(&reading, query.follows_links, |_, _| Ok(root), trees);
            places.push(located.with_context(|| format!("snapshot {id} is incomplete"))?);
        }
        let Some(found) = places.iter().find(|it| it.path.is_some()) else {
            let hint = match places.iter().find_map(Located::dead_end) {
                Some(hint) => hint,
                None => paths::hint(typed, &[listed], all, trees)?,
            };
            bail!("snapshot {id} has no {}; {hint}", shown(typed));
        };
        choice.remarks.extend(found.remark());
        choice.paths.extend(found.path.clone());
    }
    let regions = inquiry::regions(&[listed], &choice.paths, trees)?;
    let snapshots = [vec![listed], gaps::before(all, listed)].concat();
    for answer in inquiry::ask(&snapshots, &regions, trees)? {
        let is_own_gap = |miss: &&Miss<'_>| miss.listed.id() == listed.id() && miss.gap.is_some();
        if let Some(miss) = answer.miss.as_ref().filter(is_own_gap) {
            choice.lack(&answer.path, miss, answer.found, false);
        }
    }
    choice.note_unlisted_gaps(listed, all);
    choice.note_if_partial(listed);
    Ok(choice)
}

/// The snapshots that `query` allows, with the partial ones after all whole ones. A time is taken by the dates that people see.
fn newest_first<'a>(
    all: &'a [Listed],
    query: Query<'_>,
) -> impl Iterator<Item = &'a Listed> + use<'a> {
    // A snapshot that cannot be read may be the one that is meant, so it is not passed over.
    let is_from_host =
        |it: &Listed| it.snapshot.is_none() || query.host.is_none_or(|host| it.is_from(host));
    let mut allowed: Vec<_> = all
        .iter()
        .filter(|it| is_from_host(it) && query.at.is_none_or(|at| it.believed <= at))
        .collect();
    allowed.sort_by_key(|it| (!it.is_partial(), query.at.map(|_| it.believed), it.rank));
    allowed.into_iter().rev()
}

fn newest(all: &[Listed], query: Query<'_>, trees: &mut TreeReader<'_>) -> Result<Choice> {
    let first = all.iter().map(|it| it.believed).min();
    let first = first.context("there are no snapshots yet; make one with `porch backup PATH`")?;
    let snapshots: Vec<_> = newest_first(all, query).collect();
    let candidates = Candidates { snapshots: &snapshots, preferred: query.preferred };
    let from =
        query.host.map(|host| format!(" from {}", text::printable(host))).unwrap_or_default();
    let from = from + &query.at.map(|at| format!(" up to {at}")).unwrap_or_default();
    if snapshots.is_empty() {
        let mut hosts: Vec<_> = all.iter().map(|it| text::printable(it.maker().0)).collect();
        hosts.sort();
        hosts.dedup();
        bail!(
            "there is no snapshot{from}; there are some from {}, the first of {first}",
            text::list(&hosts)
        );
    }
    let (mut full, mut remarks) = (Vec::new(), Vec::new());
    for typed in query.paths {
        let (mut places, mut is_touched) = (Vec::<Located>::new(), false);
        for reach in [Reach::Named, Reach::Inside] {
            for reading in paths::readings(typed, &snapshots, reach, trees)? {
                is_touched |= reach == Reach::Named;
                if reach == Reach::Named || places.iter().all(|it| it.path.is_none()) {
                    let located =
                        locate_latest(all, candidates, &reading, query.follows_links, trees);
                    places.push(
                        located
                            .with_context(|| format!("the latest backup{from} is incomplete"))?,
                    );
                }
            }
        }
        let meant: Vec<_> = places.iter().filter_map(|it| it.path.as_ref()).collect();
        let Some((&path, others)) = meant.split_first() else {
            let hint = match places.iter().find_map(Located::dead_end) {
                Some(hint) => hint,
                None => paths::hint(typed, &snapshots, all, trees)?,
            };
            let lost = snapshots.iter().find(|it| it.snapshot.is_none()).map(|it| it.title());
            let lost = lost.map(|it| format!("; the record of snapshot {it} is missing"));
            let (typed, hint) = (shown(typed), hint + &lost.unwrap_or_default());
            ensure!(is_touched, "there is no snapshot{from} with {typed}; {hint}");
            bail!("the latest backup{from} has no {typed}; {hint}");
        };
        remarks.extend(places.iter().find(|it| it.path.is_some()).and_then(Located::remark));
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
    let mut choice = latest::compose(all, candidates, &full, trees)?;
    // Only snapshots whose records are lost give nothing at all.
    snapshots.iter().find(|it| it.snapshot.is_some()).unwrap_or(&snapshots[0]).readable()?;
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
            incomplete: BTreeSet::new(),
            contests: Vec::new(),
            remarks: Vec::new(),
        }
    }

    /// Notes a `miss` of `path`, and the `last` snapshot that has that, which it may be taken from.
    fn lack(&mut self, path: &Path, miss: &Miss<'_>, last: Option<&Listed>, is_taken: bool) {
        let why = miss.gap.as_ref().map_or("its data is missing", |gap| &gap.why);
        let (path, why, filled) = (shown(path), text::printable(why), is_taken && last.is_some());
        let is_unsound = miss.gap.as_ref().is_some_and(|gap| gap.cause.is_unsound());
        let (lacks, it) =
            if is_unsound { ("has no sound state of", "one") } else { ("lacks", "it") };
        let rest = match last {
            Some(last) if filled => {
                format!("it is taken from the last snapshot that has {it}, {}", last.title())
            }
            Some(last) => format!("the last snapshot that has {it} is {}", last.title()),
            None => format!("no earlier snapshot has {it}"),
        };
        let id = short(miss.listed.id());
        self.remarks.push(format!("warning: snapshot {id} {lacks} {path} ({why}); {rest}"));
        let (last, may_be_meant) = (last.map(Listed::id), miss.may_be_meant());
        self.lacks.push(Lack { path, why, last, filled, may_be_meant, is_unsound });
    }

    /// Whether a restore of it gives less than was asked for.
    pub fn is_short(&self) -> bool {
        self.is_partial || !self.incomplete.is_empty() || self.lacks.iter().any(Lack::is_shortfall)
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

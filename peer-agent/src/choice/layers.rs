//! Which snapshot has the newest state of each path.

use std::path::{Path, PathBuf};

use crate::vault::{
    reader::{is_within, overlap},
    snapshot::{Listed, Snapshot},
};

/// The part of a snapshot under one path.
#[derive(Clone)]
pub struct Layer<'a> {
    pub listed: &'a Listed,
    pub path: PathBuf,
}

impl Layer<'_> {
    /// Whether it tells how things stand at `path`.
    fn answers_for(&self, path: &Path) -> bool {
        let has_looked = |it: &Snapshot| !it.has_passed_over(&self.path, path);
        is_within(path, &self.path) && self.listed.snapshot.as_ref().is_some_and(has_looked)
    }
}

/// The layers that hold `wanted`, and the ones that lost to them and are worth a word.
#[derive(Default)]
pub struct Stack<'a> {
    pub taken: Vec<Layer<'a>>,
    /// The newest of another device, with the layer that was preferred.
    pub rivals: Vec<(Layer<'a>, &'a Listed)>,
    /// One with a later date that was made earlier, with the layer that was preferred.
    pub misdated: Vec<(&'a Listed, &'a Listed)>,
    /// The newest partial one that lost to an older whole one.
    pub unfinished: Option<&'a Listed>,
}

/// The deeper of two paths, if one lies within the other.
pub fn shared(a: &Path, b: &Path) -> Option<PathBuf> {
    overlap(a, b).then(|| if is_within(a, b) { a } else { b }.to_owned())
}

/// Goes through `candidates`, newest first, and takes each part that no newer one answers for.
pub fn stack<'a>(candidates: &[&'a Listed], wanted: &[PathBuf]) -> Stack<'a> {
    let mut stack = Stack::default();
    for (listed, snapshot) in candidates.iter().filter_map(|it| Some((*it, it.snapshot.as_ref()?)))
    {
        for source in snapshot.sources() {
            let parts = wanted.iter().filter_map(|wanted| shared(wanted, &source));
            for path in parts.filter(|path| !snapshot.has_passed_over(&source, path)) {
                stack.offer(Layer { listed, path });
            }
        }
    }
    stack
}

impl<'a> Stack<'a> {
    fn offer(&mut self, layer: Layer<'a>) {
        let is_own = |other: &Layer<'_>| other.listed.is_by(layer.listed.maker());
        let is_outdone = |other: &Layer<'_>| is_own(other) && other.answers_for(&layer.path);
        let above = self.taken.iter().find(|it| is_outdone(it));
        match above.or_else(|| self.taken.iter().find(|it| it.answers_for(&layer.path))) {
            Some(winner) if layer.listed.is_partial() => {
                let is_later = layer.listed.rank > winner.listed.rank;
                self.unfinished = self.unfinished.or(is_later.then_some(layer.listed));
            }
            Some(winner) if is_own(winner) => {
                let is_told = self.misdated.iter().any(|(_, it)| it.id() == winner.listed.id());
                if layer.listed.time() > winner.listed.time() && !is_told {
                    self.misdated.push((layer.listed, winner.listed));
                }
            }
            Some(_) if self.rivals.iter().any(|(rival, _)| is_outdone(rival)) => {}
            Some(winner) => self.rivals.push((layer, winner.listed)),
            None => {
                for inner in
                    self.taken.iter().filter(|it| !is_own(it) && layer.answers_for(&it.path))
                {
                    self.rivals.push((
                        Layer { listed: layer.listed, path: inner.path.clone() },
                        inner.listed,
                    ));
                }
                self.taken.push(layer);
            }
        }
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    fn taken(all: &[Listed], wanted: &str) -> Vec<String> {
        let stack = stack(&all.iter().rev().collect::<Vec<_>>(), &[wanted.into()]);
        stack.taken.iter().map(|it| format!("{} {}", it.listed.rank, it.path.display())).collect()
    }

    fn made(paths: &[&[&str]]) -> Vec<Listed> {
        paths.iter().zip(0..).map(|(paths, at)| Listed::sample(at, at.into(), paths)).collect()
    }

    #[test]
    fn each_path_comes_from_the_newest_snapshot_that_looked_there() {
        let mut all = made(&[&["/h/big", "/disk"], &["/h"], &["/h"], &["/h/thesis"]]);
        assert_eq!(taken(&all, "/"), ["3 /h/thesis", "2 /h", "0 /disk"]);
        assert_eq!(taken(&all, "/h/thesis/a"), ["3 /h/thesis/a"]);
        for listed in &mut all[1..3] {
            listed.snapshot.as_mut().unwrap().passed_over = vec!["/h/big".into()];
        }
        assert_eq!(taken(&all, "/h"), ["3 /h/thesis", "2 /h", "0 /h/big"]);
        assert_eq!(taken(&all, "/h/big/a"), ["0 /h/big/a"]);
    }

    #[test]
    fn another_devices_newest_and_a_false_date_are_told_once() {
        let mut all = made(&[&["/h"], &["/h"], &["/h"], &["/h"]]);
        all[..2].iter_mut().for_each(|it| it.snapshot.as_mut().unwrap().hostname = "other".into());
        all[2].snapshot.as_mut().unwrap().time.0 = 99;
        let stack = stack(&all.iter().rev().collect::<Vec<_>>(), &["/".into()]);
        assert_eq!(stack.rivals.iter().map(|it| it.0.listed.rank).collect::<Vec<_>>(), [1]);
        assert_eq!(stack.misdated.iter().map(|it| it.0.rank).collect::<Vec<_>>(), [2]);
    }
}

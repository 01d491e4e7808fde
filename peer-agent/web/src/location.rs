//! The device, date and path that a link names. A path travels as base64, since it need not be text.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use axum::http::StatusCode;
use data_encoding::BASE64URL_NOPAD as BASE64;
use porch_browse::{
    archive::{
        Archive, Scene,
        history::{self, Timeline},
    },
    moment,
};
use porch_page::show::{Failure, Fields};
use porch_repo::{
    entry::{self, NodeKind},
    report::shown,
    spelling,
    vault::{
        reader::{in_snapshot, names_in},
        snapshot::Listed,
        tree::Node,
    },
};

use super::site::Site;

/// Where a visitor is looking.
pub struct Location<'a> {
    pub archive: &'a Archive,
    pub timelines: Vec<Timeline<'a>>,
    /// Positions among those, and among that one's snapshots.
    pub device: usize,
    pub date: usize,
    /// That of the snapshot from which the path is shown: another than the date's for what was
    /// deleted by then, or for one of a file's versions.
    pub version: usize,
    pub scene: Arc<Scene>,
    /// That of the date.
    dated: Arc<Scene>,
    pub path: PathBuf,
    /// The snapshots were made on this computer.
    pub is_own: bool,
}

/// Calls `show` with the location that `fields` name. By default it is the top of this device's newest backup.
pub fn at<T>(
    site: &'static Site,
    fields: &Fields,
    show: impl FnOnce(&Location<'_>) -> Result<T, Failure>,
) -> Result<T, Failure> {
    within(Duration::ZERO, site, fields, show)
}

/// The same by a list of snapshots that may have this `age`.
pub fn within<T>(
    age: Duration,
    site: &'static Site,
    fields: &Fields,
    show: impl FnOnce(&Location<'_>) -> Result<T, Failure>,
) -> Result<T, Failure> {
    let archive = site.archive()?;
    let pairing = site.device.state.pairing()?;
    let all = archive.snapshots(age)?;
    let timelines = history::timelines(&all);
    if timelines.is_empty() {
        return Err(missing("There is no backup yet."));
    }
    let is_own =
        |it: &Timeline<'_>| it.snapshots[0].is_by((&pairing.name, Some(pairing.key().public())));
    let position = |id: &str| {
        let id = id.parse().ok()?;
        let has = |(device, it): (usize, &Timeline<'_>)| {
            Some((device, it.snapshots.iter().position(|it| it.id() == id)?))
        };
        timelines.iter().enumerate().find_map(has)
    };
    let (device, mut date) = match fields.get("at") {
        "" => {
            let own = timelines.iter().position(is_own).unwrap_or(0);
            let newest = |at: usize| timelines[at].snapshots[timelines[at].usual()];
            let mut others = 0..timelines.len();
            let device = others
                .find(|old| newest(own).is_newcomer_beside(newest(*old), &all))
                .unwrap_or(own);
            (device, timelines[device].usual())
        }
        id => position(id).ok_or_else(|| missing("That backup has been removed since."))?,
    };
    let snapshots = &timelines[device].snapshots;
    if !fields.get("day").is_empty() {
        let day = moment::parse(fields.get("day")).map_err(Failure::mistake)?;
        let first = |is_partial| {
            snapshots.iter().position(|it| it.believed <= day && it.is_partial() == is_partial)
        };
        let found = first(false).or_else(|| first(true));
        date =
            found.ok_or_else(|| missing("This device has no backup from that day or before."))?;
    }
    let version = position(fields.get("of")).filter(|it| it.0 == device).map_or(date, |it| it.1);
    let scene_of = |listed: &Listed| match listed.is_partial() {
        true => Scene::of(listed).map(Arc::new),
        false => archive.scene_after(&all, listed),
    };
    let (scene, dated) = (scene_of(snapshots[version])?, scene_of(snapshots[date])?);
    let path = match fields.0.get("path") {
        Some(encoded) => {
            let path = decode(encoded).ok_or_else(|| missing("This link is cut short."))?;
            as_spelled(&archive, &scene, &path).unwrap_or(path)
        }
        None => top(&archive, &scene, snapshots[date])?,
    };
    let is_own = is_own(&timelines[device]);
    show(&Location {
        archive: &archive,
        timelines,
        device,
        date,
        version,
        scene,
        dated,
        path,
        is_own,
    })
}

pub fn missing(message: &str) -> Failure {
    Failure::new(StatusCode::NOT_FOUND, message)
}

/// The first folder from the root that offers a choice, or that was backed up by name.
fn top(archive: &Archive, scene: &Scene, listed: &Listed) -> anyhow::Result<PathBuf> {
    let (mut path, mut node) = (PathBuf::from("/"), scene.root.clone());
    while !listed.readable()?.covers(&path) {
        match &archive.children(scene, &node)?.nodes[..] {
            [only] if only.kind == NodeKind::Folder => {
                (path, node) = (spelling::child(&path, &only.name), only.clone())
            }
            _ => break,
        }
    }
    Ok(path)
}

/// `path` with its accents encoded as they are in `scene`, which may differ from date to date.
fn as_spelled(archive: &Archive, scene: &Scene, path: &Path) -> Option<PathBuf> {
    if path.as_os_str().is_ascii() {
        return None;
    }
    let (mut spelled, mut node) = (PathBuf::from("/"), scene.root.clone());
    for name in names_in(path) {
        node = archive.children(scene, &node).ok()?.get_in_any_form(&name)?.clone();
        spelled = spelling::child(&spelled, &node.name);
    }
    Some(spelled)
}

pub fn encode(path: &Path) -> String {
    let names: Vec<_> = names_in(path).into_iter().map(|name| name.into_encoded_bytes()).collect();
    BASE64.encode(&names.join(&b'/'))
}

pub fn decode(encoded: &str) -> Option<PathBuf> {
    let bytes = [&b"/"[..], &BASE64.decode(encoded.as_bytes()).ok()?].concat();
    Some(in_snapshot(entry::name_from_bytes(bytes).as_ref()))
}

/// The page that shows a folder, or anything else.
pub fn page_for(is_folder: bool) -> &'static str {
    if is_folder { "files" } else { "file" }
}

impl<'a> Location<'a> {
    /// All snapshots of the device, newest first.
    pub fn snapshots(&self) -> &[&'a Listed] {
        &self.timelines[self.device].snapshots
    }

    pub fn listed(&self) -> &'a Listed {
        self.snapshots()[self.date]
    }

    /// The snapshot from which the path is shown.
    pub fn shown(&self) -> &'a Listed {
        self.snapshots()[self.version]
    }

    pub fn link(&self, page: &str) -> String {
        self.link_to(page, self.shown(), &self.path)
    }

    /// The address of `page` for a path as it was once `of` was made. The date stays.
    pub fn link_to(&self, page: &str, of: &Listed, path: &Path) -> String {
        let (at, of) = (self.listed().id(), of.id());
        let of = if of == at { String::new() } else { format!("&of={of}") };
        format!("{page}?at={at}{of}&path={}", encode(path))
    }

    /// Whether the date has `path`, or may have.
    pub fn is_at_date(&self, path: &Path) -> anyhow::Result<bool> {
        match self.archive.find(&self.dated, path) {
            Err(error) if porch_repo::vault::is_damage(&error) => Ok(true),
            found => Ok(found?.is_some()),
        }
    }

    /// What is at the path, which must exist.
    pub fn node(&self) -> Result<Node, Failure> {
        self.archive
            .find(&self.scene, &self.path)?
            .ok_or_else(|| missing("This backup does not have that."))
    }

    /// The path's last name, or for the root its device's.
    pub fn name(&self) -> String {
        self.path.file_name().map_or_else(|| self.timelines[self.device].device.clone(), shown)
    }

    /// A name and a link for each folder above the path, from the root.
    pub fn trail(&self) -> Vec<(String, String)> {
        let step = |folder: &Path| {
            let name = folder
                .file_name()
                .map_or_else(|| self.timelines[self.device].device.clone(), shown);
            let of =
                if self.is_at_date(folder).unwrap_or(true) { self.listed() } else { self.shown() };
            (name, self.link_to("files", of, folder))
        };
        let mut trail: Vec<_> = self.path.ancestors().skip(1).map(step).collect();
        trail.reverse();
        trail
    }
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn any_path_survives_a_link() {
        for bytes in [&b"/"[..], b"/a b/c&d=e#f", b"/caf\xe9/\n\"<>"] {
            let path = PathBuf::from(entry::name_from_bytes(bytes.to_vec()));
            assert_eq!(decode(&encode(&path)), Some(path));
        }
    }
}

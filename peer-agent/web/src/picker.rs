//! The folders and disks of this computer, for the dialog in which one is chosen.

use std::path::{MAIN_SEPARATOR, Path, PathBuf};

use askama::Template;
use axum::http::StatusCode;
use porch_core::{limits::PAGE_ROWS_MAX, typed};
use porch_page::show::{Page, render};
use porch_repo::{report::shown, spelling};
use porch_store::place;

use super::site::Visit;

/// Where systems mount disks. Linux desktops put a folder for each user in between.
const MOUNTS: [&str; 4] = ["/Volumes", "/mnt", "/media", "/run/media"];

#[derive(Template)]
#[template(path = "picker.html")]
struct Picker {
    folder: String,
    above: Option<String>,
    /// Each with its name and path.
    places: Vec<(String, String)>,
    inner: Vec<(String, String)>,
    is_cut: bool,
    is_readable: bool,
}

pub fn page(visit: &Visit) -> Page {
    let home =
        directories::UserDirs::new().map(|it| it.home_dir().components().collect::<PathBuf>());
    let asked = typed::with_home(visit.fields.get("in").trim().as_ref());
    let nearest = asked.ancestors().find(|it| it.is_absolute() && it.is_dir());
    let folder = nearest.or(home.as_deref()).unwrap_or("/".as_ref());
    let mut inner = folders_in(folder);
    inner.retain(|it| !it.starts_with(visit.site.device.state.folder()));
    let named = |path: &PathBuf| {
        Some((shown(path.file_name().unwrap_or(path.as_os_str())), path.to_str()?.to_owned()))
    };
    let own = home.iter().filter_map(named).map(|(_, path)| ("Your home folder".to_owned(), path));
    let picker = Picker {
        folder: folder.to_string_lossy().into_owned(),
        above: folder.parent().map(|it| it.to_string_lossy().into_owned()),
        places: own.chain(disks().iter().filter_map(named)).collect(),
        inner: inner.iter().take(10 * PAGE_ROWS_MAX).filter_map(named).collect(),
        is_cut: inner.len() > 10 * PAGE_ROWS_MAX,
        is_readable: folder.read_dir().is_ok(),
    };
    Ok(render(StatusCode::OK, &picker))
}

/// By name, the hidden ones last.
fn folders_in(folder: &Path) -> Vec<PathBuf> {
    let entries = folder.read_dir().into_iter().flatten().flatten();
    let is_folder = |it: &std::fs::DirEntry| {
        it.file_type().is_ok_and(|kind| kind.is_dir() || kind.is_symlink() && it.path().is_dir())
    };
    let mut folders: Vec<_> = entries.filter(is_folder).map(|it| it.path()).collect();
    folders.sort_by_cached_key(|it| {
        let name = it.file_name().unwrap_or_default().to_string_lossy();
        (name.starts_with('.'), spelling::folded(&name))
    });
    folders
}

/// Those that are there now; a bare mount point is none.
fn disks() -> Vec<PathBuf> {
    if cfg!(windows) {
        return ('A'..='Z')
            .map(|it| PathBuf::from(format!("{it}:{MAIN_SEPARATOR}")))
            .filter(|it| it.is_dir())
            .collect();
    }
    let is_disk = |it: &PathBuf| it.parent().is_some_and(|above| !place::is_same_disk(it, above));
    let mounted = MOUNTS.iter().flat_map(|it| folders_in(it.as_ref()));
    let mounted = mounted.flat_map(|it| if is_disk(&it) { vec![it] } else { folders_in(&it) });
    mounted.filter(is_disk).collect()
}

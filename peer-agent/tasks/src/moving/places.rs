//! Where another computer's folders belong on this one.

use std::path::{Path, PathBuf};

use porch_repo::vault::reader::{in_snapshot, names_in, path_of};

/// In the home folder, for what lay outside the old one.
const OUTSIDE: &str = "Restored";

/// Two home folders.
pub struct Places {
    /// As in a snapshot.
    pub old_home: Option<PathBuf>,
    pub home: PathBuf,
    /// The names that folders such as Documents have on some system, and where they are here.
    pub usual: Vec<(&'static str, PathBuf)>,
}

impl Places {
    /// For this user, and an old computer that backed up `sources` and may have `told` its home folder.
    pub fn here(told: Option<&str>, sources: &[PathBuf]) -> Option<Self> {
        let user = directories::UserDirs::new()?;
        let home = user.home_dir().to_owned();
        let known = [
            ("Desktop", user.desktop_dir()),
            ("Documents", user.document_dir()),
            ("Downloads", user.download_dir()),
            ("Music", user.audio_dir()),
            ("Pictures", user.picture_dir()),
            ("Videos", user.video_dir()),
            (
                "Movies",
                user.video_dir()
                    .or(Some(&home.join("Videos")).filter(|it| it.is_dir()).map(|it| &**it)),
            ),
        ]
        // Linux desktops point a folder that is switched off at the home folder.
        .map(|(name, path)| Some((name, path.filter(|it| *it != home)?.to_owned())));
        Some(Self {
            old_home: old_home(told, sources),
            usual: known.into_iter().flatten().collect(),
            home,
        })
    }

    /// Where a path of the old computer goes.
    pub fn of(&self, path: &Path) -> PathBuf {
        let names = names_in(path);
        let inner = self.old_home.as_ref().and_then(|home| names.strip_prefix(&names_in(home)[..]));
        let usual = |name| self.usual.iter().find(|it| it.0 == name).map(|it| it.1.clone());
        let (mut place, rest) = match inner {
            Some([first, rest @ ..]) => {
                (usual(first).unwrap_or_else(|| self.home.join(plain(first))), rest)
            }
            Some([]) => (self.home.clone(), &[][..]),
            None => (self.home.join(OUTSIDE), &names[..]),
        };
        place.extend(rest.iter().map(|name| plain(name)));
        place
    }
}

/// A name that cannot lead out of its folder on this system.
fn plain(name: &std::ffi::OsStr) -> std::ffi::OsString {
    match porch_files::platform::is_plain_name(name) {
        true => name.to_owned(),
        false => name.to_string_lossy().replace(|it: char| !it.is_alphanumeric(), "_").into(),
    }
}

/// The home folder in which most of `sources` lie. A backup by root, or by restic, tells another or none.
fn old_home(told: Option<&str>, sources: &[PathBuf]) -> Option<PathBuf> {
    let told = told.map(|it| in_snapshot(it.as_ref())).filter(|it| it.parent().is_some());
    if let Some(told) =
        told.filter(|home| sources.iter().any(|it| it.starts_with(home) || home.starts_with(it)))
    {
        return Some(told);
    }
    let home_of = |source: &PathBuf| {
        let names = names_in(source);
        let at = names.iter().position(|it| it == "home" || it == "Users")?;
        Some(path_of(names.get(..at + 2)?))
    };
    let homes: Vec<_> = sources.iter().filter_map(home_of).collect();
    homes.iter().max_by_key(|home| homes.iter().filter(|it| it == home).count()).cloned()
}

#[cfg(all(test, unix))]
mod tests {
    use super::*;

    #[test]
    fn folders_go_from_home_to_home_across_names_and_systems() {
        let cases = [
            (Some("/home/ann"), "/home/ann/Documents/tax", "/home/bo/Dokumente/tax"),
            (Some("/home/ann"), "/home/ann", "/home/bo"),
            (Some(r"C:\Users\Ann"), r"C:\Users\Ann\Pictures", "/home/bo/Pictures"),
            (Some(r"C:\Users\Ann"), r"D:\Films", "/home/bo/Restored/D/Films"),
            (Some("/data/ann"), "/data/ann/.config", "/home/bo/.config"),
            (Some("/root"), "/home/ann/Music", "/home/bo/Music"),
            (None, "/Users/ann/Movies/a.mov", "/home/bo/Videos/a.mov"),
            (None, r"C:\Users\Ann\Documents", "/home/bo/Dokumente"),
            (None, "/var/home/ann/notes", "/home/bo/notes"),
            (None, "/System/Volumes/Data/Users/ann/Music", "/home/bo/Music"),
            (None, "/srv/photos", "/home/bo/Restored/srv/photos"),
            (Some("/home/ann"), "/home/ann/../../etc", "/home/bo/__/__/etc"),
        ];
        for (told, source, wanted) in cases {
            let places = Places {
                old_home: old_home(told, &[in_snapshot(source.as_ref())]),
                home: "/home/bo".into(),
                usual: vec![
                    ("Documents", "/home/bo/Dokumente".into()),
                    ("Movies", "/home/bo/Videos".into()),
                ],
            };
            assert_eq!(places.of(source.as_ref()), Path::new(wanted), "{source}");
        }
    }
}

//! The file by which a copy is known. People may open it, so it is text.

use anyhow::{Result, ensure};
use porch_core::{
    ids::{Hash, HomeId},
    limits,
};

use crate::place::{self, Place};

const VERSION: u32 = 1;

/// Says whose copy a place holds, and which.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Marker {
    pub home: HomeId,
    pub copy: Hash,
}

impl Marker {
    /// Its name in the place.
    pub const FILE: &str = porch_store::place::COPY_MARKER;

    /// The file's contents.
    pub fn text(&self) -> String {
        format!(
            "This is a copy of backups that Porch keeps. Change nothing in it.\n\
             `porch rescue --from` with this place gets the files back, and so does restic,\n\
             with the recovery phrase as its password.\n\n\
             version {VERSION}\nhome {}\ncopy {}\n",
            self.home, self.copy
        )
    }

    /// Reads them; `None` if they are damaged.
    pub fn parse(bytes: &[u8]) -> Result<Option<Self>> {
        let text = String::from_utf8_lossy(bytes);
        let value =
            |name: &str| text.lines().find_map(|line| line.strip_prefix(name)).map(str::trim);
        let version = value("version ").and_then(|it| it.parse::<u32>().ok()).unwrap_or(VERSION);
        ensure!(
            version <= VERSION,
            "the copy has format version {version}, made by a newer Porch; upgrade Porch"
        );
        let read = || {
            Some(Self { home: value("home ")?.parse().ok()?, copy: value("copy ")?.parse().ok()? })
        };
        Ok(read())
    }

    /// The one in a place, if that has a sound one.
    pub async fn find(place: &dyn Place) -> Result<Option<Self>> {
        let bytes = place::read(place, Self::FILE, None, limits::TEXT_FILE_BYTES_MAX).await?;
        Self::parse(&bytes.unwrap_or_default())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_read_back_after_an_editor_and_a_newer_one_is_refused_by_name() {
        let marker = Marker { home: HomeId([1; 32]), copy: Hash([2; 32]) };
        let edited = format!("\u{feff}{}", marker.text().replace('\n', "\r\n"));
        assert_eq!(Marker::parse(edited.as_bytes()).unwrap(), Some(marker));
        let newer = Marker::parse(marker.text().replace("version 1", "version 2").as_bytes());
        assert!(newer.unwrap_err().to_string().contains("version 2"));
        assert_eq!(Marker::parse(b"\xff").unwrap(), None);
    }
}

//! The operating systems as values, so that what is decided for each can be tested on any.

use std::io;

/// A system that a device may run.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Os {
    Linux,
    Mac,
    Windows,
}

impl Os {
    /// The one that this program was built for.
    pub const HERE: Self = if cfg!(windows) {
        Self::Windows
    } else if cfg!(target_os = "macos") {
        Self::Mac
    } else {
        Self::Linux
    };

    /// Whether its people take `Photos` and `photos` for one name.
    pub fn is_case_blind(self) -> bool {
        self != Self::Linux
    }

    /// `error` from reading a file, in words that say what to do if the system's own do not.
    pub fn explained(self, error: io::Error) -> io::Error {
        let words = match (self, error.raw_os_error()) {
            // EPERM. A file's own permissions give EACCES.
            (Self::Mac, Some(1)) => {
                "macOS hides it from Porch; add porch, and the terminal that you run it in, under \
                 System Settings > Privacy & Security > Full Disk Access"
            }
            // EDEADLK, and the errors of Windows' cloud files.
            (Self::Mac, Some(11)) | (Self::Windows, Some(362 | 388 | 389 | 395)) => {
                "it is only in the cloud; have it stored on this device to back it up"
            }
            _ => return error,
        };
        io::Error::new(error.kind(), words)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_refusal_by_macos_itself_points_to_full_disk_access() {
        let words = |os: Os, number| os.explained(io::Error::from_raw_os_error(number)).to_string();
        assert!(words(Os::Mac, 1).contains("Privacy & Security > Full Disk Access"));
        for (os, number) in [(Os::Mac, 13), (Os::Linux, 1), (Os::Windows, 1)] {
            assert!(words(os, number).contains("os error"), "{os:?}");
        }
    }
}

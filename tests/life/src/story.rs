//! What happens to a circle, one step to a line. A step that cannot happen is passed over, so any
//! steps can be taken out of a story.

use std::{fmt, str::FromStr};

use anyhow::{Context, Result};

/// A circle of `homes`, and its life.
#[derive(Debug, Clone, PartialEq)]
pub struct Story {
    /// Fixes every key, id and draw.
    pub seed: u64,
    pub homes: usize,
    pub steps: Vec<Step>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Step {
    pub act: Act,
    pub home: usize,
    /// Written after the home and a dot, unless it is the first.
    pub device: usize,
    pub amount: u64,
}

macro_rules! acts {
    ($($(#[$doc:meta])* $act:ident $word:literal $takes:literal,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq)]
        pub enum Act {
            $($(#[$doc])* $act,)*
        }

        /// Each act with its word, and whether a home (`h`) and an amount (`a`) follow.
        const ACTS: &[(Act, &str, &str)] = &[$((Act::$act, $word, $takes),)*];
    };
}

acts! {
    /// So many seconds pass.
    Wait "wait" "a",
    /// The device gets so many bytes of new files, and backs up.
    Backup "backup" "ha",
    /// It backs up another folder, which has so many bytes.
    Aside "aside" "ha",
    /// For so many days it backs up every hour, and forgets and prunes as the offered rules have it.
    /// What it forgets cannot be undeleted.
    Hourly "hourly" "ha",
    /// It starts to back up so many bytes by mistake, and is stopped before the snapshot.
    Mistake "mistake" "ha",
    /// So many per cent of its files are deleted.
    Delete "delete" "ha",
    /// All but so many snapshots are forgotten.
    Forget "forget" "ha",
    Prune "prune" "h",
    /// As restic does: heedless of room, and not saying which packs are dead.
    BluntPrune "blunt-prune" "h",
    /// One in so many albums of photos is taken out of all snapshots, and erased.
    Rewrite "rewrite" "ha",
    /// It lists the snapshots.
    Look "look" "h",
    /// It starts to back up a stream that stalls for so many hours, and the story goes on meanwhile.
    Stream "stream" "ha",
    /// It starts to restore `latest`, likewise.
    Restore "restore" "h",
    /// It gets so many bytes of new files.
    Import "import" "ha",
    /// A file in each of its other folders gets a new version of so many bytes.
    Edit "edit" "ha",
    /// Its agent starts, backs up every so many hours, and keeps snapshots by the offered rules.
    Agent "agent" "ha",
    /// The same, but it keeps only the last three.
    ThriftyAgent "thrifty-agent" "ha",
    Sleep "sleep" "h",
    /// It is out of its gateway's reach.
    Travel "travel" "h",
    /// It is awake and at home.
    Wake "wake" "h",
    /// After so many more requests, its task is killed.
    Cut "cut" "ha",
    /// After so many more requests, its lid is closed.
    Doze "doze" "ha",
    /// A new device takes its place.
    Replace "replace" "h",
    /// The same, and the new one gets its snapshots.
    TakeOver "take-over" "h",
    /// `storage.keep`.
    Keep "keep" "ha",
    /// The lending laptop of that number offers so many bytes. A new one brings an empty folder.
    Lend "lend" "ha",
    /// It sleeps or travels.
    LenderOff "lender-off" "h",
    LenderOn "lender-on" "h",
    /// Its folder goes to a new laptop. With 1, the old one is revoked an hour before.
    MoveFolder "move-folder" "ha",
    /// A further laptop gets a copy of its folder, and with 1 its key too.
    CopyFolder "copy-folder" "ha",
    /// A further laptop lends the very same folder.
    ShareFolder "share-folder" "h",
    /// Its own backup saves its folder.
    SaveFolder "save-folder" "h",
    /// That copy takes the folder's place.
    RevertFolder "revert-folder" "h",
    /// It is retired, and its folder's contents go into the gateway's own.
    PlugFolderIn "plug-folder-in" "h",
    /// It is gone with its folder.
    LenderDies "lender-dies" "h",
    /// The gateway's storage disk goes away under it. With 1, the disk is dead.
    Unmount "unmount" "ha",
    /// That disk is back, or a new one takes its place.
    Mount "mount" "h",
    EmptyTrash "empty-trash" "h",
    Undelete "undelete" "h",
    /// A restic client fills a vault of its own.
    FillVault "fill-vault" "h",
    /// The operator deletes that vault.
    DeleteVault "delete-vault" "h",
    Off "off" "h",
    On "on" "h",
    /// It gets a new address, whether it is on or off.
    Renumber "renumber" "h",
    Pause "pause" "h",
    Resume "resume" "h",
    /// Its uplink carries so many bytes a second; 0 for no limit.
    Uplink "uplink" "ha",
    /// It allows each friend so many bytes; 0 for no limit.
    Quota "quota" "ha",
    /// It allows each friend so many per cent of what that has stored.
    Squeeze "squeeze" "ha",
    /// `coding.n`; 0 for auto.
    Blocks "blocks" "ha",
    /// `storage.local_copy`.
    LocalCopy "local-copy" "ha",
    /// `storage.buffer` and `storage.local_copy` become auto.
    AutoSpace "auto-space" "h",
    /// It fills a disk for the home of that number. The disk is overdue after two days.
    Carry "carry" "ha",
    /// It reads the last disk that was filled for it, of which so many per cent are damaged.
    Deliver "deliver" "ha",
    /// It reads a disk that the home of that number has filled with its blocks.
    CarryBack "carry-back" "ha",
    /// It keeps a copy: 0 in a bucket, 1 on a disk, 2 in a bucket whose key may not delete.
    Copy "copy" "ha",
    /// Each of its copies goes out of reach after so many more changes.
    CopiesOff "copies-off" "ha",
    CopiesOn "copies-on" "h",
    /// A burnt home comes back from its phrase and its newest copy.
    RecoverFromCopy "recover-from-copy" "h",
    /// It avoids the home of that number.
    Avoid "avoid" "ha",
    /// It avoids nobody.
    UseAll "use-all" "h",
    /// Its gateway and its disk are gone.
    Burn "burn" "h",
    /// A burnt home comes back from its phrase.
    Recover "recover" "h",
    /// An image is taken of its state folder.
    Image "image" "h",
    /// The image takes the folder's place.
    PutBack "put-back" "h",
    /// A copy of the folder runs beside it, until the next calm.
    Clone "clone" "h",
    Leave "leave" "h",
    /// Every other home removes it.
    Remove "remove" "h",
    /// It turns hostile, and tells the circle that every other home is removed.
    Denounce "denounce" "h",
    /// It turns hostile, and invites so many homes of its own.
    Surround "surround" "ha",
    /// A new, removed or departed home is invited.
    Join "join" "h",
    /// Every home that is alive runs undisturbed until all is safe, which the judge demands.
    Calm "calm" "",
    /// After a calm, people do what each finding says. With 1 they undo what was forgotten by hand.
    Heed "heed" "a",
    /// A calm so long that all that was deleted must be gone.
    Rest "rest" "",
    /// Its friends' blocks vanish, and the judge is not told. Only the judge's own test does this.
    Sabotage "sabotage" "h",
}

impl Step {
    /// One for a home, or for its first device.
    pub fn new(act: Act, home: usize, amount: u64) -> Self {
        Self { act, home, device: 0, amount }
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (_, word, takes) = ACTS.iter().find(|(act, ..)| *act == self.act).unwrap();
        f.write_str(word)?;
        if takes.contains('h') {
            write!(f, " {}", self.home)?;
        }
        if self.device > 0 {
            write!(f, ".{}", self.device)?;
        }
        match self.amount {
            _ if !takes.contains('a') => Ok(()),
            seconds @ 1.. if self.act == Act::Wait && seconds % 3600 == 0 => {
                write!(f, " {}h", seconds / 3600)
            }
            amount => write!(f, " {amount}"),
        }
    }
}

impl FromStr for Step {
    type Err = anyhow::Error;

    fn from_str(line: &str) -> Result<Self> {
        let mut words = line.split_whitespace();
        let first = words.next();
        let (act, _, takes) =
            ACTS.iter().find(|(_, word, _)| Some(*word) == first).context("no such act")?;
        let mut word = |mark: char| match takes.contains(mark) {
            true => words.next().context("a number is missing"),
            false => Ok("0"),
        };
        let place = word('h')?;
        let (home, device) = place.split_once('.').unwrap_or((place, "0"));
        let amount = word('a')?;
        let amount = match amount.strip_suffix('h') {
            Some(hours) => hours.parse::<u64>()? * 3600,
            None => amount.parse()?,
        };
        Ok(Self { act: *act, home: home.parse()?, device: device.parse()?, amount })
    }
}

impl fmt::Display for Story {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "seed {}\nhomes {}", self.seed, self.homes)?;
        self.steps.iter().try_for_each(|step| writeln!(f, "{step}"))
    }
}

impl FromStr for Story {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut lines =
            text.lines().filter(|line| !line.trim().is_empty() && !line.starts_with('#'));
        let mut head = |word: &str| -> Result<u64> {
            let number = lines.next().and_then(|line| line.strip_prefix(word));
            Ok(number.context("a story starts with its seed and its homes")?.trim().parse()?)
        };
        let (seed, homes) = (head("seed")?, head("homes")? as usize);
        let steps = lines
            .map(|line| line.parse::<Step>().context(line.to_owned()))
            .collect::<Result<_>>()?;
        Ok(Self { seed, homes, steps })
    }
}

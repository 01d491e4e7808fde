//! The answer: for each folder, and in a few sentences for somebody who has read nothing.

use porch_core::ids::{FolderId, PublicKey};
use porch_wire::facts::{Role, Verdict};
use serde::Serialize;

use crate::{
    finding::{Cause, Finding, Severity},
    words::{Scene, day, join, span},
};

/// Everything that is shown of how backups stand. Its JSON is a released format.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Answer {
    /// Of the whole home.
    pub verdict: Verdict,
    #[serde(skip)]
    pub summary: Summary,
    /// The worst first.
    pub findings: Vec<Finding>,
    #[serde(rename = "backed_up")]
    pub folders: Vec<FolderAnswer>,
    /// Who would hear of an alert.
    pub told: Vec<String>,
    /// The device on which it was made.
    #[serde(skip)]
    pub device: Option<PublicKey>,
}

/// The first lines: of the home on a gateway, and on a device of that device.
#[derive(Debug, Clone, Default)]
pub struct Summary {
    pub is_safe: bool,
    /// Green only when there is nothing at all to look into.
    pub tone: &'static str,
    pub title: String,
    /// What a fire would leave, and as of when.
    pub as_of: String,
    /// The place among the findings of the one that the title tells of.
    pub worst: Option<usize>,
}

/// How one folder stands. Its JSON is a released format.
#[derive(Debug, Clone, Serialize)]
pub struct FolderAnswer {
    /// The name of its device or vault.
    pub of: String,
    pub device: Option<PublicKey>,
    pub vault: String,
    /// Nothing where all snapshots of the device or vault count as one folder.
    pub id: Option<FolderId>,
    /// Known only on its device.
    pub path: Option<String>,
    pub safe: bool,
    /// `safe`, `retired`, or the cause of its worst finding.
    pub state: &'static str,
    /// When the files were read that a fire would leave, in Unix seconds, and how long ago that is.
    pub as_of: Option<i64>,
    pub age_seconds: Option<u64>,
    /// When a trial restore of its device last passed.
    pub rehearsed: Option<u64>,
    /// Its name, as far as that is known.
    #[serde(skip)]
    pub name: String,
    #[serde(skip)]
    pub tone: &'static str,
    /// Those times in words.
    #[serde(skip)]
    pub when: String,
    #[serde(skip)]
    pub rehearsal: Option<String>,
}

const RETIRED: &str = "retired";

impl Answer {
    /// The finding that the title tells of.
    pub fn worst(&self) -> Option<&Finding> {
        self.findings.get(self.summary.worst?)
    }

    /// The others that are worth a person's time. What one did oneself is not.
    pub fn others(&self) -> Vec<&Finding> {
        let is_news = |(at, it): &(usize, &Finding)| {
            Some(*at) != self.summary.worst
                && (it.cause, it.severity) != (Cause::NewMember, Severity::Note)
        };
        self.findings.iter().enumerate().filter(is_news).map(|(_, it)| it).collect()
    }

    /// The first lines as one.
    pub fn headline(&self) -> String {
        let (title, worst) = (format!("{}.", self.summary.title), self.worst());
        let (detail, cure) = worst.map_or(("", ""), |it| (&it.detail, &it.cure.text));
        join([&*title, detail, &self.summary.as_of, cure])
    }

    /// The folders of the device on which it was made, or on a gateway all.
    pub fn own_folders(&self) -> Vec<&FolderAnswer> {
        let is_own = |it: &&FolderAnswer| self.device.is_none() || it.device == self.device;
        self.folders.iter().filter(is_own).collect()
    }
}

impl FolderAnswer {
    /// Its state in a few words.
    pub fn state_words(&self) -> String {
        match self.state {
            "no_safe_backup" => "overdue".to_owned(),
            "on_gateway" => "on the gateway".to_owned(),
            state => state.replace('_', " "),
        }
    }
}

pub fn folders(scene: Scene<'_>, findings: &[Finding]) -> Vec<FolderAnswer> {
    let mut answers = Vec::new();
    for (at, source) in scene.facts.sources.iter().enumerate() {
        let is_retired = matches!(source.role, Role::Retired | Role::OnlyLends);
        for folder in source.folders.iter().filter(|it| !is_retired || it.is_in_a_snapshot) {
            let concerns = |it: &&Finding| {
                let is_named =
                    it.folders.is_empty() || folder.id.is_some_and(|id| it.folders.contains(&id));
                it.severity >= Severity::Pending
                    && (is_of_all(it) || it.source == Some(at) && is_named)
            };
            let (state, tone) = match findings.iter().find(concerns) {
                _ if is_retired => (RETIRED, "idle"),
                Some(worst) => (worst.cause.name(), worst.severity.tone()),
                None => ("safe", "good"),
            };
            let when = |age| format!("as of {}, {} ago", scene.minute_before(age), span(age));
            let passed = source.rehearsal.passed;
            let path = folder.id.and_then(|id| Some(scene.named(source, id)?.path.clone()));
            let name = match folder.id.filter(|_| source.folders.len() > 1) {
                Some(id) => format!("{}, folder {id:.4}", source.name),
                None => source.name.clone(),
            };
            answers.push(FolderAnswer {
                name: path.clone().unwrap_or(name),
                of: source.name.clone(),
                device: source.device,
                vault: source.vault.clone(),
                id: folder.id,
                path,
                safe: state == "safe",
                state,
                as_of: folder.age.map(|age| scene.before(age)),
                age_seconds: folder.age,
                rehearsed: passed,
                tone,
                when: folder.age.map_or("none of it would survive a fire".to_owned(), when),
                rehearsal: passed.map(|it| format!("trial restore passed {}", day(it, scene.zone))),
            });
        }
    }
    answers
}

/// Whether it bears on every folder. Whose snapshots a loss has spoilt has findings of its own.
fn is_of_all(finding: &Finding) -> bool {
    finding.source.is_none() && finding.cause != Cause::DataLost
}

pub fn of(scene: Scene<'_>, findings: &[Finding], folders: &[FolderAnswer]) -> Summary {
    let device = scene.here.map(|here| here.device);
    let is_own = |it: &Finding| device.is_none() || is_of_all(it) || it.device == device;
    let worst = findings.iter().position(|it| it.severity >= Severity::Pending && is_own(it));
    let own = || {
        folders.iter().filter(|it| it.state != RETIRED && (device.is_none() || it.device == device))
    };
    let oldest = own().filter_map(|it| it.age_seconds).max().map(|age| scene.minute_before(age));
    let Some(finding) = worst.map(|at| &findings[at]) else {
        let Some(oldest) = oldest else {
            let (title, as_of) = match device {
                Some(_) if folders.iter().any(|it| it.device == device) => {
                    ("This device is retired", "Its snapshots stay. A backup brings it back.")
                }
                Some(_) => ("This device only lends space", "Nothing on it is backed up."),
                None => (
                    "This home gives space to its friends",
                    "To back up a computer too, pair it with `porch-gateway pair`.",
                ),
            };
            let (title, as_of) = (title.to_owned(), as_of.to_owned());
            return Summary { tone: "idle", title, as_of, ..Summary::default() };
        };
        let mut as_of =
            format!("If the house burnt now, your files would come back as they were at {oldest}.");
        let sources =
            || scene.facts.sources.iter().filter(|it| device.is_none() || it.device == device);
        if sources().any(|it| it.is_arriving) {
            as_of += " A newer backup is still arriving.";
        } else if sources().any(|it| it.is_unfinished) {
            as_of += " A newer backup has not finished.";
        }
        if findings.iter().any(|it| it.severity >= Severity::Pending) {
            as_of += " But not all else in your home is safe.";
        }
        let is_calm = findings.iter().all(|it| it.severity == Severity::Note);
        return Summary {
            is_safe: true,
            tone: if is_calm { "good" } else { "warn" },
            title: if device.is_some() { "This computer is safe" } else { "Your backups are safe" }
                .to_owned(),
            as_of,
            worst,
        };
    };
    let is_unknown = matches!(
        finding.cause,
        Cause::GatewaySilent | Cause::OutOfReach | Cause::Recovering | Cause::Unconfirmed
    );
    let is_first = oldest.is_none()
        && matches!(finding.cause, Cause::NoBackup | Cause::Arriving)
        && scene.facts.home.stored == Verdict::Empty;
    let lead = match (finding.cause, finding.severity) {
        _ if is_unknown => "Not known to be safe",
        _ if is_first => "Nothing is safe yet",
        (Cause::Degraded, _) => "Not fully safe",
        (_, Severity::Pending) => "Not safe yet",
        _ => "Not safe",
    };
    let as_of = match oldest {
        _ if is_unknown || is_first || finding.cause == Cause::ShutOut => String::new(),
        Some(oldest) => format!("What would come back after a fire is from {oldest} or later."),
        None if device.is_none() && folders.iter().any(|it| it.as_of.is_some()) => {
            "Only what retired devices once saved would come back after a fire.".to_owned()
        }
        None => "No whole backup would survive a fire.".to_owned(),
    };
    let is_idle = is_first || finding.cause == Cause::Recovering;
    let tone = if is_idle { "idle" } else { finding.severity.tone() };
    Summary { is_safe: false, tone, title: format!("{lead}: {}", clause(finding)), as_of, worst }
}

/// A title as the rest of a sentence. It may start with a name, whose case is not ours to change.
fn clause(Finding { title, subject, .. }: &Finding) -> String {
    let mut clause = title.clone();
    let first = title.split(' ').next().unwrap_or_default();
    let is_word = first.chars().all(|letter| letter.is_ascii_alphabetic());
    if is_word && (subject.is_empty() || !title.starts_with(subject.as_str())) {
        clause.replace_range(..first.len(), &first.to_ascii_lowercase());
    }
    clause
}

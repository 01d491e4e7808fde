//! Putting findings together.

use porch_core::ids::FolderId;

use crate::{
    cure::{Action, Cure, Deed},
    finding::{Cause, Finding, Severity},
    words::{Scene, join},
};

/// Space is running out when less than this part of it is left.
const ROOM_PART_LOW: u64 = 10;

/// Those that have been found so far.
pub struct Findings<'a> {
    pub scene: Scene<'a>,
    pub all: Vec<Finding>,
}

/// One that has just been added.
pub struct Draft<'a> {
    scene: Scene<'a>,
    pub finding: &'a mut Finding,
}

impl<'a> Findings<'a> {
    pub fn new(scene: Scene<'a>) -> Self {
        Self { scene, all: Vec::new() }
    }

    /// Adds one about the whole home.
    pub fn add(&mut self, cause: Cause, title: impl Into<String>) -> Draft<'_> {
        let (severity, is_alert) = cause.weight();
        let at = self.all.len();
        self.all.push(Finding {
            cause,
            severity,
            subject: String::new(),
            device: None,
            folders: Vec::new(),
            title: title.into(),
            detail: String::new(),
            cure: Cure::default(),
            key: format!("{}/", cause.name()),
            is_alert,
            source: None,
        });
        Draft { scene: self.scene, finding: &mut self.all[at] }
    }

    /// Adds one about the source at that place, or some of its folders.
    pub fn of(
        &mut self,
        at: usize,
        folders: &[FolderId],
        cause: Cause,
        title: String,
    ) -> Draft<'_> {
        let source = &self.scene.facts.sources[at];
        let id = source.device.map_or(format!("vault {}", source.vault), |key| key.to_string());
        let draft = self.add(cause, title).about(&id, &source.name);
        (draft.finding.source, draft.finding.device) = (Some(at), source.device);
        draft.finding.folders = folders.to_vec();
        draft
    }

    /// Whether that alert held at the last look.
    pub fn was_raised(&self, cause: Cause, id: &str) -> bool {
        self.scene.facts.raised.contains(&format!("{}/{id}", cause.name()))
    }

    /// Whether `left` is under `low`. The alert ends only at twice as much.
    pub fn is_under(&self, id: &str, left: u64, low: u64) -> bool {
        left < low.saturating_mul(if self.was_raised(Cause::SpaceLow, id) { 2 } else { 1 })
    }

    /// The same for what is free of some space.
    pub fn is_nearly_full(&self, id: &str, (free, all): (u64, u64)) -> bool {
        self.is_under(id, free, all / ROOM_PART_LOW)
    }
}

impl Draft<'_> {
    pub fn about(self, id: &str, subject: &str) -> Self {
        subject.clone_into(&mut self.finding.subject);
        self.apart(id)
    }

    /// Tells it from others of its cause and subject.
    pub fn apart(self, id: &str) -> Self {
        self.finding.key += id;
        self
    }

    pub fn severity(self, severity: Severity) -> Self {
        self.finding.severity = severity;
        self
    }

    pub fn detail(self, detail: &str) -> Self {
        self.finding.detail = join([&*self.finding.detail, detail]);
        self
    }

    pub fn advise(self, advice: &str) -> Self {
        self.finding.cure.advise(advice);
        self
    }

    pub fn offer(self, deed: Deed) -> Self {
        self.offer_for(deed, String::new())
    }

    pub fn offer_for(self, deed: Deed, target: String) -> Self {
        let on = match (deed.is_on_device(), self.scene.here) {
            (false, here) => here.map(|_| "the gateway".to_owned()),
            (true, Some(here)) if self.finding.device == Some(here.device) => None,
            (true, _) => Some(self.finding.subject.clone()),
        };
        self.finding.cure.offer(Action::new(deed, target, on));
        self
    }
}

//! What ends a finding: a command in a terminal, and a button on a page.

use serde::Serialize;

use crate::words::join;

/// What a person can have Porch do.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Deed {
    BackUp,
    ChooseFolders,
    PutBack,
    AcceptOwnChange,
    AcceptCloud,
    Rehearse,
    StartAgent,
    Resume,
    AcceptChange,
    Undelete,
    AcceptForgetting,
    Confirm,
    Revoke,
    Retire,
    Pair,
    Invite,
    Avoid,
    AcceptHome,
    AcceptInvitations,
    KeepHome,
    RemoveHome,
    Drill,
    SetChannel,
    DropLost,
    PrintSheet,
    SeeCopies,
}

/// How a page offers a deed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Button {
    /// The name of a form's action, and of the field that takes the target.
    Form(&'static str, &'static str),
    Link(&'static str),
}

impl Deed {
    /// The start of its sentence, its command, its button's label, and that button.
    #[rustfmt::skip]
    fn parts(self) -> (&'static str, &'static str, &'static str, Button) {
        use Button::{Form, Link};
        match self {
            Self::BackUp => ("To back up now", "porch backup", "Back up now", Form("back-up", "")),
            Self::ChooseFolders => ("To choose what is backed up", "porch backup --save FOLDER", "Choose folders", Link("folders")),
            Self::PutBack => ("To get them back", "porch put-back", "Put the files back", Form("put-back", "")),
            Self::AcceptOwnChange => ("If it was meant", "porch accept change", "It was meant", Form("accept-change", "")),
            Self::AcceptCloud => ("To leave them to the cloud", "porch accept cloud", "Leave them to the cloud", Form("accept-cloud", "")),
            Self::Rehearse => ("To try again", "porch check --sample", "Try again", Form("rehearse", "")),
            Self::StartAgent => ("To start it", "porch service install", "Start it", Form("service", "")),
            Self::Resume => ("To go on", "porch resume", "Resume", Form("resume", "")),
            Self::AcceptChange => ("If it was meant", "porch-gateway accept change", "It was meant", Form("accept-change", "device")),
            Self::Undelete => ("To undo that", "porch-gateway undelete --by", "Bring them back", Form("undelete", "by")),
            Self::AcceptForgetting => ("If it was meant", "porch-gateway accept forgetting", "It was meant", Form("accept-forgetting", "by")),
            Self::Confirm => ("If you still have it", "porch-gateway confirm", "Confirm or revoke it", Link("/devices")),
            Self::Revoke => ("If it is gone", "porch-gateway revoke", "Revoke it", Form("revoke", "device")),
            Self::Retire => ("If it is no longer to be backed up", "porch-gateway retire", "Retire it", Form("retire", "device")),
            Self::Pair => ("To pair a device", "porch-gateway pair", "Pair a device", Form("pair", "")),
            Self::Invite => ("To invite a friend", "porch-gateway invite", "Invite a friend", Form("invite", "")),
            Self::Avoid => ("To put no blocks there", "porch-gateway avoid", "Avoid this home", Form("avoid", "home")),
            Self::AcceptHome => ("If you know them", "porch-gateway accept home", "Accept it", Form("accept-home", "home")),
            Self::AcceptInvitations => ("To accept all whom that friend invites, now and later", "porch-gateway accept invitations", "Accept all that this friend invites", Form("accept-invitations", "home")),
            Self::KeepHome => ("To stay friends", "porch-gateway accept home", "Stay friends", Form("accept-home", "home")),
            Self::RemoveHome => ("To part with it here too", "porch-gateway remove", "Remove it here too", Link("/friends")),
            Self::Drill => ("To try again", "porch-gateway drill", "Try again", Form("drill", "")),
            Self::DropLost => ("If the missing homes are gone for good", "porch-gateway rest drop-lost", "Give up what is lost", Form("drop-lost", "vault")),
            Self::PrintSheet => ("To make a new one", "porch-gateway sheet FILE", "Print a sheet", Link("/sheet")),
            Self::SeeCopies => ("To see how it stands", "porch-gateway copy list", "See the copies", Link("/copies")),
            Self::SetChannel => ("To be told anywhere", "porch-gateway config set alerts.webhook URL", "Set up alerts", Link("/settings#alerts.webhook")),
        }
    }

    /// Whether it is done on a device, and not on the gateway.
    pub fn is_on_device(self) -> bool {
        self.parts().1.starts_with("porch ")
    }
}

/// A deed, for one subject.
#[derive(Debug, Clone, Serialize)]
pub struct Action {
    #[serde(skip)]
    pub deed: Deed,
    /// The id or name that the command takes; may be empty.
    #[serde(skip)]
    pub target: String,
    pub command: String,
    /// Where it has to be run, unless that is here.
    pub on: Option<String>,
}

impl Action {
    pub(crate) fn new(deed: Deed, target: String, on: Option<String>) -> Self {
        Self { command: join([deed.parts().1, &target]), deed, target, on }
    }

    /// For a terminal or a message.
    pub fn words(&self) -> String {
        let on = self.on.as_ref().map_or(String::new(), |place| format!(" on {place}"));
        format!("{}, run `{}`{on}.", self.deed.parts().0, self.command)
    }

    /// What its button says.
    pub fn label(&self) -> &'static str {
        self.deed.parts().2
    }

    /// What that does.
    pub fn button(&self) -> Button {
        self.deed.parts().3
    }
}

/// What to do. It is empty where Porch needs no help.
#[derive(Debug, Clone, Default, Serialize)]
pub struct Cure {
    /// All of it, in words.
    pub text: String,
    /// The likeliest first.
    pub actions: Vec<Action>,
    #[serde(skip)]
    advice: String,
}

impl Cure {
    pub(crate) fn advise(&mut self, advice: &str) {
        self.advice = join([&*self.advice, advice]);
        self.text = self.words(|_| true);
    }

    pub(crate) fn offer(&mut self, action: Action) {
        self.actions.push(action);
        self.text = self.words(|_| true);
    }

    /// The words that stand beside the buttons.
    pub fn beside_buttons(&self) -> String {
        self.words(|action| action.on.is_some())
    }

    /// The actions that can be taken here.
    pub fn buttons(&self) -> Vec<&Action> {
        self.actions.iter().filter(|action| action.on.is_none()).collect()
    }

    fn words(&self, is_told: impl Fn(&Action) -> bool) -> String {
        let told: Vec<_> =
            self.actions.iter().filter(|it| is_told(it)).map(Action::words).collect();
        join([&*self.advice, &told.join(" ")])
    }
}

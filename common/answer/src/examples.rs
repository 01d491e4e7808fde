//! A home where all is well, and one way to bring about each cause.

use jiff::tz::TimeZone;
use porch_core::ids::{FolderId, ObjectName, PublicKey};
use porch_wire::facts::{
    Copy, Facts, Folder, Forgotten, Friend, Held, Home, Newcomer, Rescue, Role, Source, Upheaval,
    Verdict,
};

use crate::{
    cure::Button,
    finding::{Cause, Finding},
    here::{Here, NamedFolder, Silence},
    summary::Answer,
};

/// Each name has something that a page must escape.
pub const NAME: &str = "<i>laptop";
pub const PATH: &str = "/home/<i>Photos";
const DEVICE: PublicKey = PublicKey([1; 32]);
const FOLDER: FolderId = FolderId([2; 8]);
const DAY: u64 = 86_400;

/// One device with one folder, and one friend.
pub fn well() -> (Facts, Here) {
    let folder =
        Folder { id: Some(FOLDER), age: Some(3600), is_in_a_snapshot: true, ..Folder::default() };
    let source = Source {
        name: NAME.into(),
        device: Some(DEVICE),
        state: Verdict::Safe,
        folders: vec![folder],
        is_scheduled: true,
        overdue_after: Some(3 * DAY),
        ..Source::default()
    };
    let facts = Facts {
        now: 1_800_000_000,
        home: Home {
            stored: Verdict::Safe,
            margin: Some(1),
            tells_of_overdue: true,
            channels: vec!["the webhook at example.org".into()],
            ..Home::default()
        },
        sources: vec![source],
        friends: vec![Friend { name: "<i>elm".into(), is_online: true, ..Friend::default() }],
        ..Facts::default()
    };
    let folders = [(FOLDER, NamedFolder { path: PATH.into(), ..NamedFolder::default() })].into();
    (facts, Here { device: DEVICE, folders, has_chosen_folders: true, ..Here::default() })
}

/// The same home with that cause.
pub fn with(cause: Cause) -> (Facts, Here) {
    let (mut facts, mut here) = well();
    let (home, source, friend) = (&mut facts.home, &mut facts.sources[0], &mut facts.friends[0]);
    let why = || "<i>why".to_owned();
    match cause {
        Cause::ShutOut => (home.stored, home.shut_out) = (Verdict::ShutOut, Some(why())),
        Cause::GatewaySilent => {
            here.silence = Some(Silence { why: why(), too_long: Some(4 * DAY) })
        }
        Cause::OutOfReach => here.silence = Some(Silence { why: why(), too_long: None }),
        Cause::MassChange => {
            let upheaval = Upheaval { folder: FOLDER, files: 495, of: 500, is_scrambled: true };
            source.held.push(Held { snapshot: ObjectName([3; 32]), age: DAY, upheaval });
        }
        Cause::Forgotten => {
            source.forgotten =
                Some(Forgotten { snapshots: 5, seconds_left: 30 * DAY, ..Forgotten::default() });
        }
        Cause::Incomplete => {
            (home.stored, source.state) = (Verdict::Incomplete, Verdict::Incomplete)
        }
        Cause::DataLost => home.lost_stripes = 1,
        Cause::UpgradeNeeded => source.needs_upgrade = true,
        Cause::NotBack => source.role = Role::Unconfirmed,
        Cause::CommandFailed => source.has_failed_command = true,
        Cause::LeftOut => source.folders[0].flaws.unreadable = 2,
        Cause::Overdue => source.folders[0].age = Some(4 * DAY),
        Cause::NoBackup | Cause::Arriving => {
            source.folders[0] = Folder { id: Some(FOLDER), ..Folder::default() };
            source.is_arriving = cause == Cause::Arriving;
        }
        Cause::Torn => source.folders[0].flaws.torn = 1,
        Cause::InCloud => source.folders[0].flaws.in_cloud = 3,
        Cause::RehearsalFailed => source.rehearsal.is_failing = true,
        Cause::Recovering => home.stored = Verdict::Recovering,
        Cause::Unconfirmed => home.stored = Verdict::Unconfirmed,
        Cause::OnGateway => (home.stored, source.state) = (Verdict::OnGateway, Verdict::OnGateway),
        Cause::Degraded => (home.stored, source.state) = (Verdict::Degraded, Verdict::Degraded),
        Cause::DrillFailed => home.is_drill_failing = true,
        Cause::Rescued => home.rescues.push(Rescue { friend: why(), ..Rescue::default() }),
        Cause::Copied => home.copy_noticed = Some(1),
        Cause::BackupFailed => here.backup_failure = Some(why()),
        Cause::AgentNotRunning => here.lacks_agent = true,
        Cause::Paused => here.pause = Some("until tomorrow".into()),
        Cause::NotScheduled => here.has_chosen_folders = false,
        Cause::Trouble => here.troubles.push(why()),
        Cause::JobFailing => home.problems.push(why()),
        Cause::CopyFailing => {
            home.copies.push(Copy { name: "<i>bucket".into(), counts: false, failure: Some(why()) })
        }
        Cause::CutOff => (home.margin, friend.is_out_of_reach) = (Some(0), true),
        Cause::WrittenOff => friend.is_written_off = true,
        Cause::BlocksSilent => friend.silent = Some((1, why())),
        Cause::AuditFailed => friend.has_failed_audit = true,
        Cause::MarginZero => home.margin = Some(0),
        Cause::SpaceLow => friend.space = Some((1, 100)),
        Cause::FriendLacksRoom => friend.lacking_here_bytes = 1,
        Cause::NewMember => friend.newcomer = Some(Newcomer::Waits(Some((friend.id, why())))),
        Cause::Removal => friend.remover = Some(why()),
        Cause::Refused => friend.refuses_us = true,
        Cause::CircleAtRisk => home.risks.push(why()),
        Cause::Sheet => (home.sheet_lacks, home.is_sheet_outworn) = (vec![why()], true),
        Cause::NoChannel => home.channels.clear(),
    }
    (facts, here)
}

/// For each cause that the device or the gateway can know of, its answer and that finding.
pub fn answers(is_on_device: bool) -> Vec<(Answer, Finding)> {
    let answer = |cause: &Cause| {
        let (facts, here) = with(*cause);
        let answer = crate::answer(&facts, is_on_device.then_some(&here), &TimeZone::UTC);
        let finding = answer.findings.iter().find(|it| it.cause == *cause)?.clone();
        Some((answer, finding))
    };
    Cause::ALL.iter().filter_map(answer).collect()
}

/// Asserts that a terminal's `text` has all of a finding.
pub fn assert_in_text(text: &str, finding: &Finding) {
    for part in [&finding.title[1..], &finding.detail, &finding.cure.text] {
        assert!(text.contains(part), "no {part:?} in {text}");
    }
}

/// Asserts that a page has a finding with its buttons, and is green only if all is well.
/// `plain` gives a message as a page words it.
pub fn assert_on_page(html: &str, answer: &Answer, finding: &Finding, plain: fn(String) -> String) {
    assert!(!html.contains("<i>"), "{html}");
    let text = html.replace("&#60;", "<").replace("&#62;", ">").replace("&#39;", "'");
    let text = text.replace("<code>", "`").replace("</code>", "`");
    assert!(!text.contains("`porch") && !text.contains("The manual says"), "{text}");
    let [detail, cure] = [finding.detail.clone(), finding.cure.beside_buttons()].map(plain);
    for part in [&finding.title[1..], &detail, &cure] {
        assert!(text.contains(part), "no {part:?} in {text}");
    }
    for action in finding.cure.buttons() {
        let (Button::Form(name, _) | Button::Link(name)) = action.button();
        assert!(
            text.contains(action.label()) && text.contains(&format!("{name}\"")),
            "no {action:?} in {text}"
        );
    }
    assert_eq!(
        html.contains("verdict good"),
        answer.findings.iter().all(|it| it.cause == Cause::NoChannel)
    );
}

use jiff::tz::TimeZone;
use porch_core::ids::{FolderId, PublicKey};
use porch_wire::facts::{Facts, Folder, Role, Source, Verdict};

use crate::{Answer, Cause, Severity, answer, examples, text};

fn at_gateway(facts: &Facts) -> Answer {
    answer(facts, None, &TimeZone::UTC)
}

#[test]
fn when_all_is_well_it_says_as_of_when_and_who_would_be_told() {
    let (facts, here) = examples::well();
    assert_eq!(
        text::render(&answer(&facts, Some(&here), &TimeZone::UTC)),
        "This computer is safe.\n\
         If the house burnt now, your files would come back as they were at 2027-01-15 07:00.\n\n\
         Backed up\n  /home/<i>Photos  safe  as of 2027-01-15 07:00, 60 minutes ago\n\n\
         Alerts go to the webhook at example.org."
    );
    assert_eq!(
        (at_gateway(&facts).verdict, at_gateway(&facts).summary.tone),
        (Verdict::Safe, "good")
    );
}

#[test]
fn every_cause_is_found_and_both_sides_agree_on_it() {
    let on_device = examples::answers(true);
    assert_eq!(on_device.iter().map(|(_, it)| it.cause).collect::<Vec<_>>(), Cause::ALL);
    for (gateway, finding) in examples::answers(false) {
        let (device, its) = on_device.iter().find(|(_, it)| it.cause == finding.cause).unwrap();
        let is_safe = finding.severity < Severity::Pending;
        assert_eq!((its.severity, device.verdict), (finding.severity, gateway.verdict));
        for answer in [device, &gateway] {
            let said =
                [answer.verdict == Verdict::Safe, answer.summary.is_safe, answer.folders[0].safe];
            assert_eq!(said, [is_safe; 3], "{finding:?}");
            assert_eq!(answer.summary.title.ends_with(" safe"), is_safe, "{finding:?}");
        }
        assert!(!text::render(&gateway).contains(examples::PATH));
    }
}

#[test]
fn the_first_lines_have_no_word_of_stripes_or_codes() {
    for (answer, _) in [examples::answers(true), examples::answers(false)].concat() {
        let headline = answer.headline();
        assert!(!["stripe", "margin", "-of-"].iter().any(|it| headline.contains(it)), "{headline}");
    }
}

#[test]
fn one_late_folder_is_named_and_its_neighbour_stays_safe() {
    let (mut facts, here) = examples::with(Cause::Overdue);
    let fresh = Folder {
        id: Some(FolderId([9; 8])),
        age: Some(1),
        is_in_a_snapshot: true,
        ..Folder::default()
    };
    facts.sources[0].folders.push(fresh);
    let answer = answer(&facts, Some(&here), &TimeZone::UTC);
    assert_eq!(
        answer.summary.title,
        "Not safe: /home/<i>Photos has had no safe backup for over 3 days"
    );
    assert_eq!(answer.folders.iter().map(|it| it.safe).collect::<Vec<_>>(), [false, true]);
}

#[test]
fn a_device_with_no_backup_is_not_green_nor_a_revoked_one() {
    let (mut facts, here) = examples::well();
    let new = Source {
        name: "Desk".into(),
        device: Some(PublicKey([7; 32])),
        folders: vec![Folder::default()],
        ..Source::default()
    };
    facts.sources.push(new);
    assert_eq!(at_gateway(&facts).summary.title, "Not safe: Desk is in no backup");
    let on_laptop = answer(&facts, Some(&here), &TimeZone::UTC);
    assert!(on_laptop.summary.is_safe && on_laptop.summary.tone == "warn");
    assert!(on_laptop.headline().contains("not all else"));

    facts.sources[1].role = Role::OnlyLends;
    assert_eq!(at_gateway(&facts).verdict, Verdict::Safe);
    facts.sources[0].role = Role::Retired;
    let answer = at_gateway(&facts);
    assert_eq!((answer.verdict, answer.folders[0].state), (Verdict::NeedsAttention, "retired"));
}

#[test]
fn a_cure_says_where_it_has_to_be_run() {
    let cure = |is_on_device, cause| {
        let all = examples::answers(is_on_device);
        all.into_iter().find(|(_, it)| it.cause == cause).unwrap().1.cure.text
    };
    assert_eq!(
        cure(false, Cause::MassChange),
        "To get them back, run `porch put-back` on <i>laptop. If it was meant, run `porch-gateway accept change 01010101`."
    );
    assert!(
        cure(true, Cause::Forgotten).starts_with(
            "To undo that, run `porch-gateway undelete --by 01010101` on the gateway."
        )
    );
}

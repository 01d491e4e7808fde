use porch_policy::{
    code::Code,
    refit::{AWAITED_HOURS, Remedy, Remedy::*, Shortage},
};

fn remedy(code: (u16, u16), attainable: u16, to: (u16, u16), silent_hours: Option<u64>) -> Remedy {
    let [code, target] = [code, to].map(|(k, n)| Code { k, n });
    Shortage { code, attainable, target: Some(target), silent_hours, least: 0 }.remedy()
}

#[test]
fn nothing_is_recoded_without_a_gain_in_margin() {
    assert_eq!(remedy((1, 2), 1, (1, 1), None), Narrow);
    assert_eq!(remedy((2, 5), 4, (2, 4), None), Narrow);
    assert_eq!(remedy((2, 4), 3, (1, 3), None), Recode);
}

#[test]
fn a_friend_is_waited_for_as_long_as_the_margin_allows() {
    assert_eq!(remedy((2, 4), 3, (1, 3), Some(60)), Narrow);
    assert_eq!(remedy((2, 4), 3, (1, 3), Some(AWAITED_HOURS)), Recode);
    assert_eq!(remedy((2, 4), 2, (1, 2), Some(60)), Wait);
    assert_eq!(remedy((2, 4), 2, (1, 2), Some(100)), Recode);
    assert_eq!(remedy((2, 4), 1, (1, 1), Some(30)), Recode, "it would not survive a fire");
}

#[test]
fn the_blocks_that_the_settings_ask_for_are_not_waived() {
    let code = Code { k: 2, n: 4 };
    let shortage = Shortage { code, attainable: 3, target: None, silent_hours: None, least: 4 };
    assert_eq!(shortage.remedy(), Wait);
    assert_eq!(Shortage { least: 3, ..shortage }.remedy(), Narrow);
}

use porch_policy::code::{Code, choose, should_compact, should_recode};

fn code(k: u16, n: u16) -> Code {
    Code { k, n }
}

#[test]
fn seats_share_out_every_index() {
    assert_eq!([2, 8, 32].map(|n| code(1, n).seats()), [4, 10, 40]);
    let code = code(4, 8);
    assert_eq!(code.indices_of(9), [9, 19, 29]);
    assert!((0..code.indices()).all(|at| code.indices_of(code.seat_of(at)).contains(&at)));
    assert_eq!(code.enough_to_leave_buffer(), 6);
}

#[test]
fn settings_and_homes_choose_the_code() {
    assert_eq!(choose(Some(2), Some(4), 0), None);
    assert_eq!(choose(None, None, 1), Some(code(1, 1)));
    assert_eq!(choose(None, None, 9), Some(code(4, 9)));
    assert_eq!(choose(None, None, 100_000), Some(code(16, 32)));
    assert_eq!(choose(Some(4), None, 2), Some(code(4, 4)));
    assert_eq!(choose(Some(30), None, 500), Some(code(30, 60)));
    assert_eq!(choose(None, Some(8), 3), Some(code(4, 8)));
    assert_eq!(choose(Some(9), Some(4), 9), Some(code(4, 4)));
    assert_eq!(choose(Some(0), Some(0), 9), Some(code(1, 1)));
}

#[test]
fn a_growing_circle_recodes_at_each_doubling() {
    let mut codes = vec![code(1, 1)];
    for homes in 1..200 {
        let target = choose(None, None, homes).unwrap();
        if should_recode(*codes.last().unwrap(), target, homes) {
            codes.push(target);
        }
    }
    assert_eq!(codes, [code(1, 1), code(1, 2), code(2, 4), code(4, 8), code(8, 16), code(16, 32)]);
}

#[test]
fn a_shrinking_circle_recodes_only_to_a_code_that_fits() {
    assert!(should_recode(code(4, 8), code(3, 7), 7));
    assert!(!should_recode(code(4, 8), code(3, 7), 8));
    assert!(!should_recode(code(4, 8), code(3, 7), 6));
}

#[test]
fn recoding_never_goes_back_and_forth() {
    let codes = || (1..=16).flat_map(|n| (1..=n).map(move |k| code(k, n)));
    for (a, b) in codes().flat_map(|a| codes().map(move |b| (a, b))) {
        assert!(!(should_recode(a, b, 16) && should_recode(b, a, 16)), "{a} and {b}");
    }
}

#[test]
fn compaction_frees_more_than_it_uploads() {
    assert!(should_compact(49, 100));
    assert!(!should_compact(50, 100));
    assert!(!should_compact(u64::MAX, u64::MAX));
}

#[test]
fn a_code_is_not_left_at_half_as_much_space_again() {
    assert!(should_recode(code(1, 3), code(2, 4), 4));
    assert!(!should_recode(code(2, 5), code(3, 6), 6));
    assert!(!should_recode(code(1, 3), code(2, 3), 3), "it would lose margin");
}

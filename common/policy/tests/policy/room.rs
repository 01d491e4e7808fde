use porch_policy::{
    code::{self, Code},
    room::{Fit, capacity, for_new_stripe},
};

/// For a stripe of 32 bytes.
fn fit(present: &[u64], awaited: &[u64]) -> Option<(u16, u16, u16)> {
    let choose = |homes| code::choose(None, None, homes);
    let fit = for_new_stripe(present, awaited, choose, |code| 32 / u64::from(code.k));
    fit.map(|Fit { code, wanted }| (code.k, code.n, wanted))
}

#[test]
fn a_small_friend_is_used_while_it_has_room() {
    assert_eq!(fit(&[20, 999, 999, 999], &[]), Some((2, 4, 4)));
    assert_eq!(fit(&[4, 999, 999, 999], &[]), Some((1, 3, 3)));
    assert_eq!(fit(&[4, 20, 20, 20], &[]), None);
}

#[test]
fn a_seat_is_kept_for_a_friend_who_is_expected_back() {
    assert_eq!(fit(&[99], &[99]), Some((1, 2, 1)));
    assert_eq!(fit(&[99; 3], &[99]), Some((2, 4, 3)));
    assert_eq!(fit(&[99; 2], &[99; 2]), Some((1, 2, 2)), "2-of-4 would have no margin");
    assert_eq!(fit(&[], &[99]), None);
}

#[test]
fn capacity_is_bounded_by_the_homes_that_every_stripe_needs() {
    assert_eq!(capacity(&[10, 1000], Code { k: 1, n: 2 }), 10);
    assert_eq!(capacity(&[10, 10, 1000], Code { k: 1, n: 2 }), 20);
    assert_eq!(capacity(&[10; 6], Code { k: 2, n: 4 }), 30);
    assert_eq!(capacity(&[10; 3], Code { k: 2, n: 4 }), 0);
    assert!(capacity(&[u64::MAX; 4], Code { k: 2, n: 4 }) > 1 << 62);
}

use std::net::SocketAddr;

use rtpmesh_rtp::{Latch, MS, SECOND};

fn at(port: u16) -> SocketAddr {
    SocketAddr::from(([127, 0, 0, 1], port))
}

/// Signalled as port 1, heard from port 2.
fn behind_nat() -> Latch {
    let mut latch = Latch::default();
    latch.signal(at(1), 0);
    assert!(latch.admit(at(2), 20, true, 0));
    latch
}

#[test]
fn a_stranger_gets_in_only_once_the_source_is_quiet() {
    let mut latch = behind_nat();
    assert!(!latch.admit(at(3), 30, true, 1900 * MS));
    assert!(!latch.admit(at(3), 30, false, 2 * SECOND));
    assert_eq!(latch.destination(2 * SECOND), Some(at(2)));

    assert!(latch.admit(at(3), 30, true, 2 * SECOND));
    assert_eq!(latch.destination(2 * SECOND), Some(at(3)));
}

#[test]
fn the_peer_behind_a_new_nat_mapping_is_followed_sooner() {
    let mut latch = behind_nat();
    assert!(!latch.admit(at(3), 20, true, 400 * MS));
    assert!(latch.admit(at(3), 20, true, 500 * MS));
}

#[test]
fn the_signalled_address_wins_at_once_and_keeps_winning_after_a_re_offer() {
    let mut latch = behind_nat();
    assert!(latch.admit(at(1), 10, true, MS));
    assert!(!latch.admit(at(2), 20, true, 2 * MS));
    latch.signal(at(1), 3 * MS);
    assert!(!latch.admit(at(2), 20, true, 4 * MS));
    assert_eq!(latch.destination(4 * MS), Some(at(1)));
}

#[test]
fn stragglers_from_before_a_transfer_neither_lock_out_the_new_peer_nor_keep_its_audio() {
    let mut latch = behind_nat();
    latch.signal(at(5), SECOND);
    assert_eq!(latch.destination(SECOND), Some(at(5)));
    latch.admit(at(2), 20, true, SECOND + MS);
    assert_eq!(latch.destination(2 * SECOND), Some(at(5)));

    latch.admit(at(2), 20, true, 2 * SECOND);
    assert!(latch.admit(at(6), 60, true, 2 * SECOND + MS));
    assert!(!latch.admit(at(2), 20, true, 2 * SECOND + 2 * MS));
}

#[test]
fn a_source_that_carries_on_after_a_re_offer_is_protected_again() {
    let mut latch = behind_nat();
    latch.signal(at(5), 0);
    assert!((0..=100).all(|tick| latch.admit(at(2), 20, true, tick * 20 * MS)));
    assert!(!latch.admit(at(3), 30, true, 2010 * MS));
    assert_eq!(latch.destination(3 * SECOND), Some(at(5)));

    latch.admit(at(2), 20, true, 10 * SECOND);
    assert_eq!(latch.destination(60 * SECOND), Some(at(2)));
}

#[test]
fn repeating_the_new_address_does_not_hand_the_call_back_to_stragglers() {
    let mut latch = behind_nat();
    latch.signal(at(5), 0);
    latch.admit(at(2), 20, true, MS);
    latch.signal(at(5), 100 * MS);
    assert_eq!(latch.destination(SECOND), Some(at(5)));
}

#[test]
fn the_first_answer_replaces_an_old_stray_but_not_early_media() {
    for (answered, expected) in [(100 * MS, 2), (3 * SECOND, 1)] {
        let mut latch = Latch::default();
        latch.admit(at(2), 20, true, 0);
        latch.signal(at(1), answered);
        assert_eq!(latch.destination(60 * SECOND), Some(at(expected)));
    }
}

#[test]
fn nothing_is_sent_to_the_hold_address() {
    let mut latch = behind_nat();
    latch.signal(SocketAddr::from(([0, 0, 0, 0], 10000)), 0);
    assert_eq!(latch.destination(0), None);
}

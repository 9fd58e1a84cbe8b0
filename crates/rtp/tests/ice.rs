#[path = "support/check.rs"]
mod check;

use std::net::SocketAddr;

use proptest::prelude::*;
use rtpmesh_rtp::ice::{Agent, Credentials};
use rtpmesh_rtp::stun::Request;
use rtpmesh_rtp::{MS, Micros, SECOND};

/// RFC 5769 §2.1.
const SAMPLE: &str = concat!(
    "000100582112a442b7e7a701bc34d686fa87dfae802200105354554e207465737420636c69656e74002400046e0001ff",
    "80290008932ff9b151263b36000600096576746a3a68367659202020000800149aeaa70cbfd8cb56781ef2b5b2d3f249",
    "c1b571a280280004e57a3bcf",
);
const SAMPLE_PASSWORD: &str = "VOkJxbRl1RmTxUk/WvJxBt";

fn hex(text: &str) -> Vec<u8> {
    (0..text.len()).step_by(2).map(|at| u8::from_str_radix(&text[at..at + 2], 16).unwrap()).collect()
}

fn credentials(name: &str) -> Credentials {
    Credentials { ufrag: name.into(), password: format!("{name}-password") }
}

fn address(port: u16) -> SocketAddr {
    SocketAddr::from(([127, 0, 0, 1], port))
}

fn agent() -> Agent {
    let mut agent = Agent::new(credentials("ours"));
    agent.signal(credentials("ours"), Some("peer".into()));
    agent
}

/// A check from `port`, which is its priority too. True if it was answered.
fn check(agent: &mut Agent, username: &str, port: u16, nominates: bool, now: Micros) -> bool {
    let password = credentials(username.split(':').next().unwrap()).password;
    let message = check::request(username, &password, port.into(), nominates);
    agent.answer(&message, address(port), false, now, &mut [0; 100]).is_some()
}

#[test]
fn reads_and_answers_the_samples_of_rfc_5769() {
    let (sample, mut room) = (hex(SAMPLE), [0; 76]);
    let request = Request::parse(&sample).unwrap();
    assert!(request.is_signed_with(SAMPLE_PASSWORD) && !request.is_signed_with("another"));
    assert_eq!((request.username, request.priority), (&b"evtj:h6vY"[..], 0x6e0001ff));

    request.accept("192.0.2.1:32853".parse().unwrap(), SAMPLE_PASSWORD, &mut room);
    assert_eq!(room[20..32], hex("002000080001a147e112a643"));
    let v6 = "[2001:db8:1234:5678:11:2233:4455:6677]:32853".parse().unwrap();
    request.accept(v6, SAMPLE_PASSWORD, &mut room);
    assert_eq!(room[20..44], hex("002000140002a1470113a9faa5d3f179bc25f4b5bed2b9d9"));
}

#[test]
fn a_nominated_address_beats_a_better_one_that_is_not() {
    let mut agent = agent();
    for (port, nominates, selected) in
        [(5, false, 5), (7, false, 7), (3, true, 3), (9, false, 3), (4, true, 4), (2, true, 4)]
    {
        assert!(check(&mut agent, "ours:peer", port, nominates, 0));
        assert_eq!(agent.rtp.selected(0), Some(address(selected)));
    }
    assert!(!check(&mut agent, "ours:other", 11, true, 0) && !agent.rtp.hear(address(11), true, 0));
}

#[test]
fn the_path_follows_the_peers_media_and_stays_there() {
    let mut agent = agent();
    for port in [9, 3] {
        check(&mut agent, "ours:peer", port, true, 0);
    }
    agent.rtp.hear(address(3), true, 20 * MS);
    check(&mut agent, "ours:peer", 9, true, 30 * MS);
    assert_eq!(agent.rtp.selected(30 * MS), Some(address(3)));
}

#[test]
fn consent_ends_after_30_seconds_and_returns_with_a_check() {
    let mut agent = agent();
    check(&mut agent, "ours:peer", 5, true, SECOND);
    assert_eq!([30, 31].map(|at| agent.rtp.selected(at * SECOND)), [Some(address(5)), None]);
    check(&mut agent, "ours:peer", 4, false, 40 * SECOND);
    assert_eq!(agent.rtp.selected(40 * SECOND), Some(address(4)));
}

#[test]
fn a_restart_keeps_the_old_path_until_a_nomination() {
    let mut agent = agent();
    check(&mut agent, "ours:peer", 9, true, 0);
    agent.signal(credentials("new"), Some("again".into()));
    assert!(check(&mut agent, "ours:peer", 9, true, 0) && check(&mut agent, "new:again", 2, false, 0));
    assert_eq!(agent.rtp.selected(0), Some(address(9)));
    check(&mut agent, "new:again", 2, true, 0);
    assert!(!check(&mut agent, "ours:peer", 9, true, 0) && !agent.rtp.hear(address(9), true, 0));
    assert_eq!(agent.rtp.selected(0), Some(address(2)));
}

#[test]
fn a_fork_that_did_not_answer_is_forgotten() {
    let mut agent = Agent::new(credentials("ours"));
    assert!(check(&mut agent, "ours:loser", 9, true, 0) && check(&mut agent, "ours:peer", 3, true, 0));
    agent.signal(credentials("ours"), Some("peer".into()));
    assert_eq!((agent.rtp.selected(0), agent.rtp.has_passed(address(9))), (Some(address(3)), false));
}

#[test]
fn many_addresses_do_not_push_out_the_selected_one() {
    let mut agent = agent();
    check(&mut agent, "ours:peer", 1, true, 0);
    (2..100).for_each(|port| assert!(check(&mut agent, "ours:peer", port, false, port.into())));
    assert_eq!(agent.rtp.selected(100), Some(address(1)));
    assert_eq!((1..100).filter(|&port| agent.rtp.has_passed(address(port))).count(), 8);
}

proptest! {
    #[test]
    fn a_damaged_or_short_request_is_refused(at: prop::sample::Index, flip in 1..=255u8) {
        let mut sample = hex(SAMPLE);
        prop_assert!(Request::parse(&sample[..at.index(sample.len())]).is_none());
        *at.get_mut(&mut sample) ^= flip;
        prop_assert!(Request::parse(&sample).is_none());
    }
}

use rtpmesh_dsp::Codec::Pcmu;
use rtpmesh_rtp::rtcp::Report;
use rtpmesh_rtp::{MS, Micros, SECOND};

use super::rig::{Rig, address, remote};
use crate::command::Command;
use crate::media::transport::tests::check;
use crate::{
    Credentials, Direction, DtlsSetup, Event, Fingerprint, IceSetup, Keying, Remote, Role, Security,
};

/// On hold, so that the call does not end for want of RTP.
fn held(remote: Remote) -> Rig {
    let mut rig = Rig::new(&[]);
    rig.open(Pcmu, |options| {
        (options.remote, options.direction) = (Some(remote), Direction { send: true, recv: false });
    });
    rig
}

fn with_ice(remote: Remote) -> Remote {
    let local = Credentials { ufrag: "ours".into(), password: "password".into() };
    Remote { ice: Some(IceSetup { local, peer_ufrag: Some("peer".into()) }), rtcp_mux: true, ..remote }
}

fn with_dtls(remote: Remote) -> Remote {
    let setup = DtlsSetup { role: Role::Server, fingerprint: Fingerprint::of(b"certificate"), id: None };
    Remote { keying: Some(Keying::Dtls(setup)), ..remote }
}

fn check_at(rig: &mut Rig, at: Micros) {
    rig.post(0, at, check::request("ours:peer", "password", 1, true));
}

#[test]
fn reports_come_at_random_within_their_intervals_and_never_in_a_crowd() {
    let mut rig = Rig::new(&[Pcmu; 2000]);
    rig.run_until(19 * SECOND);
    let mut all = Vec::new();
    for phone in &rig.phones {
        let times: Vec<_> = phone.reports.iter().map(|&(at, _)| at).collect();
        assert!((1000 * MS..=3100 * MS).contains(&times[0]) && times.len() >= 3, "{times:?}");
        assert!(
            times.windows(2).all(|pair| (2100 * MS..=6200 * MS).contains(&(pair[1] - pair[0]))),
            "{times:?}"
        );
        all.extend(times);
    }
    all.sort_unstable();
    assert!(all.chunk_by(|a, b| a == b).all(|together| together.len() < 50));
}

#[test]
fn a_report_gives_the_loss_since_the_last_and_counts_wraps() {
    let mut rig = Rig::mixed(&[Pcmu, Pcmu]);
    rig.phones[0].header.sequence = 65_500;
    for tick in 0..1000 {
        let packet = rig.phones[0].tone(400.0, 20 * MS);
        if tick >= 50 || tick % 5 != 2 {
            rig.post(0, tick * 20 * MS, packet);
        }
    }
    rig.run_until(19 * SECOND);
    let parsed = |phone: usize| {
        rig.phones[phone].reports.iter().map(|(at, bytes)| (*at, Report::parse(bytes, 0).unwrap()))
    };
    for (number, (at, report)) in parsed(0).enumerate() {
        let (block, ticks) = (report.block.unwrap(), at / (20 * MS));
        assert_eq!((block.lost, block.highest_sequence, report.sender), (10, 65_500 + ticks as u32, None));
        assert_eq!(i64::from(block.fraction_lost), if number == 0 { 2560 / (ticks + 1) } else { 0 });
    }
    for (at, report) in parsed(1) {
        let (sender, sent) = (report.sender.unwrap(), &rig.phones[1].received);
        let last = sent.iter().rfind(|packet| packet.at <= at).unwrap();
        assert_eq!(sender.octets, 160 * sender.packets);
        assert_eq!(i64::from(sender.timestamp - last.header.timestamp), (at - last.at) * 8 / MS);
    }
}

#[test]
fn nothing_is_sent_before_a_check_or_after_consent_has_expired() {
    let mut rig = held(with_ice(remote(0, Pcmu)));
    rig.play(0, 400.0, 70 * SECOND);
    [5, 20, 60].into_iter().for_each(|at| check_at(&mut rig, at * SECOND));
    rig.run_until(61 * SECOND);

    let phone = &rig.phones[0];
    let times =
        || phone.received.iter().map(|packet| packet.at).chain(phone.reports.iter().map(|&(at, _)| at));
    let sent =
        |from: Micros, to: Micros| times().filter(|at| (from * SECOND..to * SECOND).contains(at)).count();
    assert_eq!((sent(0, 5), sent(50, 60)), (0, 0));
    assert!(sent(5, 50) >= 45 * 50 && sent(60, 61) >= 49);
    let connected = Event::IceConnected(address(0));
    assert_eq!(phone.events, [Event::PlayStarted, connected.clone(), Event::IceExpired, connected]);
}

#[test]
fn media_keeps_the_consent_of_a_peer_that_never_checks_again() {
    let mut rig = held(with_ice(remote(0, Pcmu)));
    check_at(&mut rig, 0);
    rig.talk(0, 400.0, SECOND, 60 * SECOND);
    rig.run_until(60 * SECOND);
    assert_eq!(rig.phones[0].events, [Event::IceConnected(address(0))]);
}

#[test]
fn a_handshake_has_10_seconds_from_the_first_check_and_30_without_one() {
    let (plain, ice) = (with_dtls(remote(0, Pcmu)), with_ice(with_dtls(remote(0, Pcmu))));
    for (remote, checked, limit) in [(plain, None, 10), (ice.clone(), Some(15), 25), (ice, None, 30)] {
        let mut rig = held(remote.clone());
        rig.play(0, 400.0, 40 * SECOND);
        checked.into_iter().for_each(|at| check_at(&mut rig, at * SECOND));
        rig.run_until(limit * SECOND - 50 * MS);
        rig.apply(0, Command::Remote(Box::new(remote.clone())));
        assert_eq!(rig.phones[0].stats().security, Security::Waiting);
        rig.run_until(limit * SECOND + 50 * MS);

        let phone = &rig.phones[0];
        assert!(
            matches!(phone.events.last(), Some(Event::DtlsFailed(reason)) if reason.starts_with("timeout"))
        );
        assert_eq!(
            (phone.stats().security, phone.received.len(), phone.reports.len()),
            (Security::Failed, 0, 0)
        );
        rig.apply(0, Command::Remote(Box::new(remote)));
        assert_eq!(rig.phones[0].stats().security, Security::Waiting);
    }
}

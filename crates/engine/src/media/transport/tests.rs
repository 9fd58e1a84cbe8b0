#[path = "../../../../rtp/tests/support/check.rs"]
pub(in crate::media) mod check;

use std::net::SocketAddr;

use rtpmesh_dsp::Codec;
use rtpmesh_rtp::{MS, SECOND};

use super::*;
use crate::datagrams::Datagrams;
use crate::{IceSetup, MasterKey, Suite};

fn at(address: &str) -> SocketAddr {
    address.parse().unwrap()
}

fn path_to(address: &str) -> Path {
    let mut path = Path::new(Credentials::default());
    path.signal(&Remote::new(at(address), Codec::Pcmu), false, 0);
    path
}

#[test]
fn a_late_packet_from_the_old_address_draws_audio_back_only_briefly() {
    let (old, new, mut path) = (at("192.0.2.1:10"), at("192.0.2.2:10"), path_to("192.0.2.1:10"));
    path.prove(old, false, true, 0);
    path.signal(&Remote::new(new, Codec::Pcmu), false, SECOND);
    path.prove(old, false, true, SECOND + 10 * MS);
    assert_eq!(path.destination(true, 2 * SECOND), Some(new));
    path.prove(old, false, true, 5 * SECOND);
    assert_eq!(path.destination(true, 9 * SECOND), Some(old));
}

#[test]
fn only_a_peer_behind_nat_may_shake_hands_from_another_host() {
    let hides = |signalled| path_to(signalled).may_hide(at("192.0.2.1:99"));
    let signalled = ["192.0.2.1:10", "192.168.0.2:10", "100.64.0.2:10", "192.0.2.2:10"];
    assert_eq!(signalled.map(hides), [true, true, true, false]);
}

#[test]
fn reports_on_the_other_port_keep_a_held_phones_consent() {
    let (local, mut path) =
        (Credentials { ufrag: "ours".into(), password: "word".into() }, path_to("0.0.0.0:9"));
    let ice = Some(IceSetup { local, peer_ufrag: Some("peer".into()) });
    path.signal(&Remote { ice, ..Remote::new(at("0.0.0.0:9"), Codec::Pcmu) }, false, 0);
    let (rtp, rtcp, bytes) =
        (at("192.0.2.1:10"), at("192.0.2.1:11"), &check::request("ours:peer", "word", 1, true));
    for (port, peer) in [(2, rtp), (3, rtcp)] {
        path.answer_check(Datagram { port, peer, bytes }, 0, &mut Datagrams::default());
    }
    assert!(
        path.admit_rtcp(rtcp, true, 25 * SECOND) && !path.admit_rtcp(at("192.0.2.1:12"), true, 50 * SECOND)
    );
    assert_eq!([50, 56].map(|time| path.destination(false, time * SECOND)), [Some(rtp), None]);
}

#[test]
fn a_secret_keeps_its_counters_under_another_tag_length() {
    let mut keyring = Keyring::default();
    let indexes = [Suite::Aes128Sha80, Suite::Aes128Sha32].map(|suite| {
        let [send, receive] = [1, 2].map(|byte| MasterKey::new(suite, &[byte; 30]).unwrap());
        keyring.install(&Keys { send, receive }, 0);
        let mut report = [0; 22];
        keyring.sealer().unwrap().seal_rtcp(&mut report, 8).map(|_| report[11])
    });
    assert_eq!(indexes, [Some(1), Some(2)]);
}

#[test]
fn an_early_hello_is_kept_for_two_seconds() {
    let mut early = EarlyHellos::default();
    early.keep(at("192.0.2.1:10"), b"old", 0);
    early.keep(at("192.0.2.2:10"), b"new", SECOND);
    assert_eq!(early.take(2 * SECOND), [(at("192.0.2.2:10"), b"new".to_vec())]);
}

use proptest::collection::vec;
use proptest::prelude::*;
use rtpmesh_rtp::Header;
use rtpmesh_rtp::srtp::{MAX_OVERHEAD, MasterKey, Opener, Refusal, Sealer, Suite};

const REPORT: &[u8] = b"\x80\xc9\x00\x01ssrc\x81\xca\x00\x02ssrc\x01\x01x\x00";

fn key(suite: Suite, seed: u8) -> MasterKey {
    MasterKey::new(suite, &vec![seed; suite.key_len() + suite.salt_len()]).unwrap()
}

fn pair(suite: Suite) -> (Sealer, Opener) {
    (Sealer::new(&key(suite, 1)), Opener::new(&key(suite, 1)))
}

fn plain(sequence: u16, payload: &[u8]) -> Vec<u8> {
    [&Header { sequence, ..Header::default() }.to_bytes(), payload].concat()
}

fn protected(packet: &[u8], seal: impl FnOnce(&mut [u8], usize) -> Option<usize>) -> Option<Vec<u8>> {
    let mut buffer = [packet, &[0; MAX_OVERHEAD]].concat();
    seal(&mut buffer, packet.len()).map(|length| buffer[..length].to_vec())
}

fn sealed(sealer: &mut Sealer, sequence: u16) -> Vec<u8> {
    protected(&plain(sequence, b"audio"), |buffer, length| sealer.seal_rtp(buffer, length)).unwrap()
}

fn opened(opener: &mut Opener, packet: &[u8]) -> Result<Vec<u8>, Refusal> {
    let mut buffer = [0; 2000];
    opener.open_rtp(packet, &mut buffer).map(|length| buffer[..length].to_vec())
}

fn opened_report(opener: &mut Opener, packet: &[u8]) -> Result<Vec<u8>, Refusal> {
    let mut buffer = [0; 2000];
    opener.open_rtcp(packet, &mut buffer).map(|length| buffer[..length].to_vec())
}

#[test]
fn packets_reordered_across_a_wrap_open_once_each() {
    for suite in Suite::ALL {
        let ((mut sealer, mut opener), order) = (pair(suite), [65533, 65534, 65535, 0, 1, 2]);
        let packets = order.map(|sequence| sealed(&mut sealer, sequence));
        for at in [0, 2, 3, 4, 1, 5] {
            assert_eq!(opened(&mut opener, &packets[at]), Ok(plain(order[at], b"audio")));
            assert_eq!(opener.was_newest(), at != 1);
            assert_eq!(opened(&mut opener, &packets[at]), Err(Refusal::Replayed));
        }
    }
}

#[test]
fn a_new_key_suits_a_peer_that_keeps_its_rollover_count_and_one_that_zeroes_it() {
    let wrap_twice = |sealer: &mut Sealer| [0, 30000, 60000, 20000, 50000, 10].map(|at| sealed(sealer, at));
    for suite in Suite::ALL {
        let (mut sealer, mut old) = pair(suite);
        wrap_twice(&mut sealer).iter().for_each(|packet| assert!(opened(&mut old, packet).is_ok()));
        let [mut keeps, zeroes] = [(); 2].map(|()| Sealer::new(&key(suite, 2)));
        wrap_twice(&mut keeps);
        for mut sealer in [keeps, zeroes] {
            let mut opener = Opener::new(&key(suite, 2)).after(&old);
            assert!([11, 12].iter().all(|&at| opened(&mut opener, &sealed(&mut sealer, at)).is_ok()));
        }
    }
}

#[test]
fn a_stream_is_found_again_after_most_of_a_rollover_is_lost() {
    let (mut sealer, mut opener) = pair(Suite::Aes128Sha80);
    let packets = [40000, 60000, 20000].map(|sequence| sealed(&mut sealer, sequence));
    assert!(opened(&mut opener, &packets[0]).is_ok() && opened(&mut opener, &packets[2]).is_ok());
    assert_eq!(opened(&mut opener, &packets[1]), Err(Refusal::Replayed));
}

#[test]
fn an_index_is_never_sealed_twice() {
    let (mut sealer, _) = pair(Suite::Aes256Gcm);
    sealed(&mut sealer, 7);
    assert_eq!(protected(&plain(7, b"other"), |buffer, length| sealer.seal_rtp(buffer, length)), None);
}

#[test]
fn a_key_is_not_printed() {
    assert_eq!(format!("{:?}", key(Suite::Aes128Gcm, 77)), "AEAD_AES_128_GCM");
}

proptest! {
    #[test]
    fn any_change_is_refused_and_leaves_the_true_packet_acceptable(
        suite in prop::sample::select(&Suite::ALL),
        payload in vec(any::<u8>(), 0..600),
        at: prop::sample::Index,
        flip in 1..=255u8,
    ) {
        let (mut sealer, mut opener) = pair(suite);
        let rtp = protected(&plain(9, &payload), |buffer, length| sealer.seal_rtp(buffer, length)).unwrap();
        let rtcp = protected(REPORT, |buffer, length| sealer.seal_rtcp(buffer, length)).unwrap();
        type Open = fn(&mut Opener, &[u8]) -> Result<Vec<u8>, Refusal>;
        for (packet, open, expected) in [(rtp, opened as Open, plain(9, &payload)), (rtcp, opened_report, REPORT.into())] {
            let mut forged = packet.clone();
            *at.get_mut(&mut forged) ^= flip;
            prop_assert_eq!(open(&mut opener, &forged), Err(Refusal::Unauthentic));
            prop_assert_eq!(open(&mut opener, &packet[..at.index(packet.len())]), Err(Refusal::Unauthentic));
            prop_assert_eq!(open(&mut opener, &packet), Ok(expected));
            prop_assert_eq!(open(&mut opener, &packet), Err(Refusal::Replayed));
        }
    }

    #[test]
    fn garbage_is_refused(suite in prop::sample::select(&Suite::ALL), mki: u8, bytes in vec(any::<u8>(), 0..1600)) {
        let mut opener = Opener::new(&key(suite, 1).with_mki(mki));
        prop_assert!(opened(&mut opener, &bytes).is_err() && opened_report(&mut opener, &bytes).is_err());
    }
}

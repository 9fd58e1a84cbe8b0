use proptest::collection::vec;
use proptest::prelude::*;
use rtpmesh_rtp::Header;
use rtpmesh_rtp::srtp::{Cipher, TAG_LEN};

fn cipher() -> Cipher {
    let key: Vec<u8> = (0..32).chain(*b"Quid pro quo").collect();
    Cipher::new(&key.try_into().unwrap())
}

fn sealed(sender: &mut Cipher, header: Header, payload: &[u8]) -> Option<Vec<u8>> {
    let mut packet = [&header.to_bytes(), payload, &[0; TAG_LEN]].concat();
    sender.seal(&mut packet, 12 + payload.len()).map(|_| packet)
}

fn numbered(sequence: u16) -> Header {
    Header { sequence, ..Header::default() }
}

#[test]
fn matches_the_vector_of_rfc_7714() {
    let header = Header {
        marker: false,
        payload_type: 0x40,
        sequence: 0xf17b,
        timestamp: 0x8041f8d3,
        ssrc: 0x5501a0b2,
    };
    let packet = sealed(&mut cipher(), header, b"Gallia est omnis divisa in partes tres").unwrap();
    let hex: String = packet[12..].iter().map(|byte| format!("{byte:02x}")).collect();
    let expected = concat!(
        "32b1de78a822fe12ef9f78fa332e33aab18012389a58e2f3b50b2a0276ffae0f1ba63799b87b",
        "7aa3db36dfffd6b0f9bb7878d7a76c13",
    );
    assert_eq!(hex, expected);
}

#[test]
fn packets_reordered_across_a_wrap_open_once_each() {
    let (mut sender, mut receiver) = (cipher(), cipher());
    let packets = [65533, 65534, 65535, 0, 1, 2]
        .map(|sequence| sealed(&mut sender, numbered(sequence), b"audio").unwrap());
    for at in [0, 2, 3, 4, 1, 5] {
        let mut packet = packets[at].clone();
        assert_eq!((receiver.open(&mut packet), &packet[12..17]), (Some(17), &b"audio"[..]));
        assert_eq!(receiver.open(&mut packets[at].clone()), None);
    }
}

#[test]
fn an_index_is_never_sealed_twice() {
    let mut sender = cipher();
    assert!(sealed(&mut sender, numbered(7), b"one").is_some());
    assert_eq!(sealed(&mut sender, numbered(7), b"two"), None);
}

proptest! {
    #[test]
    fn any_change_is_refused_and_leaves_the_true_packet_acceptable(
        payload in vec(any::<u8>(), 0..200),
        at: prop::sample::Index,
        flip in 1..=255u8,
    ) {
        let (mut packet, mut receiver) = (sealed(&mut cipher(), numbered(9), &payload).unwrap(), cipher());
        let mut forged = packet.clone();
        *at.get_mut(&mut forged) ^= flip;
        prop_assert_eq!(receiver.open(&mut forged), None);
        prop_assert_eq!(receiver.open(&mut packet.clone()[..at.index(packet.len())]), None);
        prop_assert_eq!(receiver.open(&mut packet), Some(12 + payload.len()));
    }
}

use proptest::collection::vec;
use proptest::prelude::*;
use rtpmesh_rtp::{Header, Packet, ParseError};

fn dressed(header: Header, csrcs: u8, extension: Option<u16>, padding: u8, payload: &[u8]) -> Vec<u8> {
    let mut bytes = header.to_bytes().to_vec();
    bytes[0] |= csrcs | u8::from(extension.is_some()) << 4 | u8::from(padding > 0) << 5;
    bytes.extend(vec![0xaa; usize::from(csrcs) * 4]);
    if let Some(words) = extension {
        bytes.extend([0xbe, 0xde]);
        bytes.extend(words.to_be_bytes());
        bytes.extend(vec![0xbb; usize::from(words) * 4]);
    }
    bytes.extend(payload);
    bytes.extend(vec![padding; usize::from(padding)]);
    bytes
}

proptest! {
    #[test]
    fn csrcs_extensions_and_padding_leave_the_payload_alone(
        (marker, sequence, timestamp, ssrc) in any::<(bool, u16, u32, u32)>(),
        payload_type in prop_oneof![0..64u8, 96..128u8],
        csrcs in 0..16u8,
        extension in proptest::option::of(0..8u16),
        padding: u8,
        payload in vec(any::<u8>(), 0..400),
    ) {
        let header = Header { marker, payload_type, sequence, timestamp, ssrc };
        let bytes = dressed(header, csrcs, extension, padding, &payload);
        prop_assert_eq!(Packet::parse(&bytes), Ok(Packet { header, payload: &payload }));
    }

    #[test]
    fn any_datagram_is_refused_or_has_a_payload_behind_a_header(first in 0x70..0xd0u8, rest in vec(any::<u8>(), 0..90)) {
        let bytes = [&[first], &rest[..]].concat();
        if let Ok(packet) = Packet::parse(&bytes) {
            prop_assert!(first >> 6 == 2 && packet.payload.len() + 12 <= bytes.len());
        }
    }
}

#[test]
fn lengths_that_overrun_are_refused() {
    let plain = dressed(Header::default(), 0, None, 0, &[9; 8]);
    for flags in [0x03, 0x10, 0x20] {
        let mut bytes = plain.clone();
        bytes[0] |= flags;
        assert_eq!(Packet::parse(&bytes), Err(ParseError::Truncated), "flags {flags:#x}");
    }
    assert_eq!(Packet::parse(&plain[..11]), Err(ParseError::Truncated));
    assert_eq!(
        Packet::parse(&dressed(Header::default(), 0, None, 0, &[0; 1489])),
        Err(ParseError::Oversized)
    );
}

#[test]
fn stun_dtls_and_rtcp_are_not_rtp() {
    for start in [[0, 1], [22, 254], [0x80, 200], [0x81, 205], [0x81, 207]] {
        assert_eq!(Packet::parse(&[&start[..], &[0; 30]].concat()), Err(ParseError::OtherProtocol));
    }
}

#[test]
fn an_expected_payload_type_in_the_rtcp_range_is_rtp() {
    let bytes = Header { marker: true, payload_type: 80, ..Header::default() }.to_bytes();
    assert_eq!(Packet::parse(&bytes), Err(ParseError::OtherProtocol));
    assert_eq!(Packet::parse_expecting(&bytes, 80).map(|packet| packet.header.payload_type), Ok(80));
}

use proptest::collection::vec;
use proptest::prelude::*;
use rtpmesh_rtp::{Header, MS, Reception, TICK, Verdict};

fn header(ssrc: u32, sequence: u16) -> Header {
    Header { ssrc, sequence, timestamp: u32::from(sequence) * 160, ..Header::default() }
}

/// The sequence numbers delivered, in the order of their indexes.
fn deliver(reception: &mut Reception, headers: impl IntoIterator<Item = Header>) -> Vec<u16> {
    let mut placed = Vec::new();
    for (tick, header) in (0..).zip(headers) {
        match reception.handle_packet(header, tick * TICK) {
            Verdict::Accept(index) => placed.push((index, header.sequence)),
            Verdict::Confirm(index) => {
                placed.extend([(index, header.sequence.wrapping_sub(1)), (index + 1, header.sequence)]);
            }
            Verdict::Duplicate | Verdict::Hold => {}
        }
    }
    placed.sort_unstable();
    assert!(placed.windows(2).all(|pair| pair[0].0 < pair[1].0), "two packets share an index");
    placed.into_iter().map(|(_, sequence)| sequence).collect()
}

fn one_stream(sequences: &[u16]) -> (Vec<u16>, Reception) {
    let mut reception = Reception::default();
    (deliver(&mut reception, sequences.iter().map(|&sequence| header(1, sequence))), reception)
}

#[test]
fn reorders_across_the_wrap() {
    let (order, reception) = one_stream(&[65533, 65535, 0, 1, 65534, 2]);
    assert_eq!(order, [65533, 65534, 65535, 0, 1, 2]);
    assert_eq!((reception.lost(), reception.refused()), (0, 0));
}

#[test]
fn duplicates_and_a_lone_stray_are_refused() {
    let (order, reception) = one_stream(&[10, 11, 11, 400, 12, 10, 13]);
    assert_eq!(order, [10, 11, 12, 13]);
    assert_eq!((reception.lost(), reception.refused()), (0, 3));
}

#[test]
fn a_restart_in_either_direction_loses_nothing() {
    let sequences = [100, 101, 5101, 5102, 7, 8, 9];
    let (order, reception) = one_stream(&sequences);
    assert_eq!(order, sequences);
    assert_eq!((reception.lost(), reception.refused()), (0, 0));
}

#[test]
fn a_restart_onto_recent_numbers_shows_in_its_timestamps() {
    let again =
        (0..4).map(|sequence| Header { timestamp: 9000 + u32::from(sequence), ..header(1, sequence) });
    let headers = (0..4).map(|sequence| header(1, sequence)).chain(again);
    assert_eq!(deliver(&mut Reception::default(), headers), [0, 1, 2, 3, 0, 1, 2, 3]);
}

#[test]
fn loss_is_counted_afresh_from_the_second_packet_of_a_new_ssrc() {
    let (_, mut reception) = one_stream(&[1, 2, 5]);
    reception.handle_packet(header(2, 700), 0);
    assert_eq!(reception.lost(), 2);
    reception.handle_packet(header(2, 701), 0);
    assert_eq!((reception.lost(), reception.expected()), (0, 2));
}

#[test]
fn jitter_settles_on_the_mean_change_in_transit() {
    let mut reception = Reception::default();
    for sequence in 0..400 {
        let now = i64::from(sequence) * TICK + i64::from(sequence % 2) * 8 * MS;
        reception.handle_audio(header(1, sequence), 8000, now);
    }
    assert!((7_900..=8_100).contains(&reception.jitter()), "{}", reception.jitter());
}

proptest! {
    #[test]
    fn no_two_packets_ever_share_an_index(
        packets in vec((0..2u32, prop_oneof![0..80u16, 65500..=65535u16, any::<u16>()], 0..2u32), 0..200),
    ) {
        let headers = packets.iter().map(|&(ssrc, sequence, timestamp)| Header { timestamp, ..header(ssrc, sequence) });
        let mut reception = Reception::default();
        let delivered = deliver(&mut reception, headers).len();
        prop_assert_eq!(delivered + reception.refused() as usize, packets.len());
    }
}

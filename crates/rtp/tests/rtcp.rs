use proptest::collection::vec;
use proptest::prelude::*;
use rtpmesh_rtp::rtcp::{Block, Report, SenderInfo, compact, ntp};
use rtpmesh_rtp::{MS, SECOND};

#[test]
fn round_trip_of_rfc_3550_figure_2() {
    let block = Block { last_report: 0xb705_2000, delay: 0x0005_4000, ..Block::default() };
    assert_eq!(block.round_trip(0xb710_8000), Some(6125 * MS));
    assert_eq!(Block::default().round_trip(0xb710_8000), None);
    // 10 November 1995, 11:33:25.125 UTC.
    assert_eq!(compact(ntp(816_003_205 * SECOND + 125 * MS)), 0xb705_2000);
}

proptest! {
    #[test]
    fn what_is_written_is_read_back(words: [u32; 8], ntp: u64, lost in -(1i32 << 23)..1 << 23, leaving: bool) {
        let [ssrc, about, timestamp, packets, octets, highest_sequence, jitter, delay] = words;
        let block =
            Block { ssrc: about, fraction_lost: 7, lost, highest_sequence, jitter, last_report: 9, delay };
        let sender = Some(SenderInfo { ntp, timestamp, packets, octets });
        let (report, mut room) = (Report { ssrc, sender, block: Some(block) }, [0; 88]);
        let length = report.write(b"sixteen letters.", leaving, &mut room);
        prop_assert_eq!(Report::parse(&room[..length], about), Some(report));
        prop_assert_eq!(Report::parse(&room[..length], !about), Some(Report { block: None, ..report }));
        prop_assert_eq!(Report::parse(&room[..length - 1], about), None);
    }

    #[test]
    fn a_count_beyond_the_packet_is_refused(count in 0..32u8, body in vec(any::<[u8; 4]>(), 0..40)) {
        let packet = [&[0x80 | count, 201, 0, body.len() as u8][..], body.as_flattened()].concat();
        prop_assert_eq!(Report::parse(&packet, 0).is_some(), body.len() > 6 * usize::from(count));
    }
}

use proptest::collection::vec;
use proptest::prelude::*;
use rtpmesh_rtp::dtmf::{Digit, Generator, MAX_QUEUED, Receiver};

fn payload(code: u8, end: bool, duration: u16) -> [u8; 4] {
    [code, u8::from(end) << 7 | 10, (duration >> 8) as u8, duration as u8]
}

/// Takes (index, timestamp, code, end).
fn presses(packets: &[(u64, u32, u8, bool)]) -> String {
    let mut receiver = Receiver::default();
    let keys = packets.iter().filter_map(|&(index, timestamp, code, end)| {
        receiver.handle_packet(index, timestamp, &payload(code, end, 160), 8000)
    });
    keys.filter(|key| key.pressed).map(|key| key.digit.to_char()).collect()
}

/// The (end bit, duration) of each packet sent for a key whose packets come in at one a tick.
fn relay(inbound: &[(bool, u16)], from_clock: u32, to_clock: u32) -> Vec<(bool, u16)> {
    let (mut receiver, mut generator, mut sent) = (Receiver::default(), Generator::default(), Vec::new());
    for tick in 0..50 {
        if let Some(&(end, duration)) = inbound.get(tick) {
            let key = receiver.handle_packet(tick as u64, 0, &payload(5, end, duration), from_clock);
            generator.follow(key.unwrap());
        }
        sent.extend(generator.tick(to_clock).map(|packet| packet.payload));
    }
    assert!(generator.is_idle(), "the tone still sounds after a second");
    sent.iter().map(|bytes| (bytes[1] & 0x80 != 0, u16::from_be_bytes([bytes[2], bytes[3]]))).collect()
}

fn key_of_100_ms(per_tick: u16) -> Vec<(bool, u16)> {
    (1..=4).map(|tick| (false, tick * per_tick)).chain([(true, 5 * per_tick); 3]).collect()
}

#[test]
fn a_creeping_timestamp_is_one_press_until_it_has_moved_400_ms() {
    assert_eq!(presses(&[(1, 0, 4, false), (2, 160, 4, false), (3, 3199, 4, false)]), "4");
    assert_eq!(presses(&[(1, 0, 4, false), (2, 3200, 4, false)]), "44");
}

#[test]
fn reordering_neither_repeats_a_press_nor_loses_one() {
    assert_eq!(presses(&[(1, 0, 7, false), (3, 0, 7, true), (2, 0, 7, false)]), "7");
    assert_eq!(presses(&[(2, 0, 7, true), (1, 0, 7, false)]), "7");
    assert_eq!(presses(&[(1, 0, 7, false), (3, 800, 8, false), (2, 0, 7, true), (4, 800, 8, false)]), "78");
}

#[test]
fn a_followed_key_keeps_its_length_between_clock_rates() {
    assert_eq!(relay(&key_of_100_ms(960), 48000, 8000), key_of_100_ms(160));
    assert_eq!(relay(&key_of_100_ms(160), 8000, 48000), key_of_100_ms(960));
}

#[test]
fn a_followed_key_whose_end_is_lost_is_let_go() {
    let sent = relay(&[(false, 160), (false, 320)], 8000, 8000);
    assert_eq!(sent[sent.len() - 3..], [(true, 320); 3]);
}

#[test]
fn the_queue_refuses_digits_beyond_its_limit() {
    let (mut generator, digit) = (Generator::default(), Digit::from_char('d').unwrap());
    assert_eq!((0..2 * MAX_QUEUED).filter(|_| generator.send(digit)).count(), MAX_QUEUED);
}

proptest! {
    #[test]
    fn any_payloads_give_only_known_digits_and_a_relay_that_ends(
        packets in vec((0..50u64, any::<u32>(), 0..24u8, vec(any::<u8>(), 0..6)), 0..20),
    ) {
        let (mut receiver, mut generator) = (Receiver::default(), Generator::default());
        for (index, timestamp, code, rest) in packets {
            let key = receiver.handle_packet(index, timestamp, &[&[code], &rest[..]].concat(), 8000);
            prop_assert!(key.is_none() || (code <= 16 && rest.len() >= 3));
            key.map(|key| generator.follow(key));
        }
        (0..20 * 450).for_each(|_| _ = generator.tick(48000));
        prop_assert!(generator.is_idle());
    }
}

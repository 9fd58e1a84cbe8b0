use rtpmesh_dsp::Codec::Pcmu;
use rtpmesh_rtp::{Micros, SECOND, TICK};

use super::rig::{Rig, remote};
use crate::command::Command;
use crate::{Direction, Event, PlayEnd, Settings};

const HOUR: Micros = 3600 * SECOND;

fn assert_closes_at(rig: &mut Rig, when: Micros, reason: &str) {
    rig.run_until(when - TICK);
    assert_eq!(rig.phones[0].close_reason(), None);
    rig.run_until(when + SECOND / 2);
    assert_eq!(rig.phones[0].close_reason(), Some(reason));
    assert_eq!(rig.switch.take_released_port(), Some(rig.phones[0].id.port()));
}

fn hold(rig: &mut Rig, held: bool) {
    rig.apply(0, Command::Direction(Direction { send: true, recv: !held }));
}

#[test]
fn a_hold_that_listens_has_two_hours_and_passes_its_music_on() {
    let mut rig = Rig::mixed(&[Pcmu, Pcmu]);
    (0..2).for_each(|phone| {
        rig.apply(phone, Command::Configure(Settings { hold: true, ..Settings::default() }))
    });
    rig.talk(0, 400.0, 60 * SECOND, SECOND);
    assert_closes_at(&mut rig, 2 * HOUR, "idle");
    assert_eq!(rig.phones[1].received.len(), 50);
}

#[test]
fn twenty_seconds_without_rtp_close_a_channel_even_while_it_plays_or_gets_junk() {
    let mut rig = Rig::new(&[Pcmu]);
    rig.talk(0, 400.0, 5 * SECOND, TICK);
    rig.post(0, 15 * SECOND, b"junk".to_vec());
    rig.play(0, 400.0, 60 * SECOND);
    assert_closes_at(&mut rig, 25 * SECOND, "idle-timeout");
    assert_eq!(rig.phones[0].events[1], Event::PlayEnded(PlayEnd::ChannelClosed));
}

#[test]
fn a_mixed_channel_leaves_its_mix_first() {
    let mut rig = Rig::mixed(&[Pcmu, Pcmu]);
    rig.talk(1, 400.0, 0, 30 * SECOND);
    assert_closes_at(&mut rig, 20 * SECOND, "idle");
    assert_eq!(rig.phones[0].events[..2], [Event::MixStarted, Event::MixFinished]);
    assert_eq!(rig.phones[1].events, [Event::MixStarted]);
}

#[test]
fn the_count_freezes_on_hold_and_restarts_on_remote() {
    let mut rig = Rig::new(&[Pcmu]);
    rig.run_until(15 * SECOND);
    rig.apply(0, Command::Remote(Box::new(remote(0, Pcmu))));
    rig.run_until(30 * SECOND);
    hold(&mut rig, true);
    rig.run_until(100 * SECOND);
    hold(&mut rig, false);
    assert_closes_at(&mut rig, 105 * SECOND, "idle-timeout");
}

#[test]
fn a_channel_without_a_remote_lasts_an_hour() {
    let mut rig = Rig::new(&[]);
    rig.open(Pcmu, |options| options.remote = None);
    assert_closes_at(&mut rig, HOUR, "idle-timeout");
}

#[test]
fn a_hold_lasts_two_hours_from_its_own_start() {
    let mut rig = Rig::new(&[Pcmu]);
    rig.talk(0, 400.0, 0, 60 * SECOND);
    rig.run_until(60 * SECOND);
    hold(&mut rig, true);
    rig.run_until(HOUR);
    hold(&mut rig, true);
    assert_closes_at(&mut rig, 60 * SECOND + 2 * HOUR, "idle-timeout");
}

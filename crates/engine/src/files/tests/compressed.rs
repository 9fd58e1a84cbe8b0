use std::io::Cursor;

use ogg::{PacketReader, PacketWriteEndInfo, PacketWriter};
use proptest::prelude::*;
use rtpmesh_dsp::wav::{self, Format, tag};
use tempfile::tempdir;

use super::super::{Files, Plays, Raw, SoupEntry};
use super::{
    ONCE, decode, entry, fixture, heard, play, read_from, read_up_to, rms, seeded, signal_to_noise, stream,
    sweep,
};

/// Those that state their length exactly.
const GAPLESS: [&str; 5] = ["sweep.mp3", "sweep.flac", "sweep.flac.oga", "sweep.vorbis.ogg", "sweep.opus"];
const OGG: [&str; 3] = ["sweep.flac.oga", "sweep.vorbis.ogg", "sweep.opus"];
/// Samples of the sweep at 8 kHz.
const LEN: usize = 24_000;
/// A slip of one sample at 8 kHz brings the figure to about 0 dB.
const CLEAN: f64 = 20.0;

fn id3(body: &[u8]) -> Vec<u8> {
    [b"ID3\x04\0\0", &[21, 14, 7, 0].map(|shift| (body.len() >> shift) as u8 & 0x7F)[..], body].concat()
}

fn junk(len: usize) -> Vec<u8> {
    let states =
        std::iter::successors(Some(1u32), |state| Some(state.wrapping_mul(1664525).wrapping_add(1013904223)));
    states.map(|state| (state >> 24) as u8).take(len).collect()
}

/// What is left once the strongest tone is filtered out: next to nothing for the sweep or for silence.
fn roughness(frame: &[i16]) -> f64 {
    let pairs =
        Vec::from_iter(frame.windows(3).map(|x| (f64::from(x[1]), f64::from(x[0]) + f64::from(x[2]))));
    let mean = |term: &dyn Fn(f64, f64) -> f64| {
        pairs.iter().map(|&(a, b)| term(a, b)).sum::<f64>() / pairs.len() as f64
    };
    let ratio = mean(&|middle, sides| middle * sides) / mean(&|middle, _| middle * middle).max(1.0);
    mean(&|middle, sides| (sides - ratio * middle).powi(2)).sqrt()
}

/// Changes an Ogg file's packets and gives it valid checksums again.
fn repacked(name: &str, mut change: impl FnMut(usize, &mut Vec<u8>)) -> Vec<u8> {
    let (mut reader, mut writer) =
        (PacketReader::new(Cursor::new(fixture(name))), PacketWriter::new(Vec::new()));
    for (index, mut packet) in std::iter::from_fn(|| reader.read_packet().unwrap()).enumerate() {
        change(index, &mut packet.data);
        let place = match (packet.last_in_stream(), packet.last_in_page()) {
            (true, _) => PacketWriteEndInfo::EndStream,
            (_, true) => PacketWriteEndInfo::EndPage,
            _ => PacketWriteEndInfo::NormalPacket,
        };
        let granule = packet.absgp_page();
        writer.write_packet(packet.data, 1, place, granule).unwrap();
    }
    writer.into_inner()
}

#[test]
fn every_format_plays_without_its_encoders_delay_or_padding() {
    for name in GAPLESS {
        for rate in [8000, 16000, 48000] {
            let audio = decode(&fixture(name), None, rate).unwrap();
            assert_eq!(audio.len(), 3 * rate as usize, "{name} at {rate}");
            let quality = signal_to_noise(&audio, &sweep(rate, audio.len()));
            assert!(quality > CLEAN, "{name} at {rate}: {quality} dB");
        }
    }
}

#[test]
fn the_content_decides_whatever_the_soup_key_or_the_tags() {
    // Cover art can hold anything, even frames.
    let tag = id3(&[junk(100_000), fixture("sweep.bare.mp3")].concat());
    for name in GAPLESS.into_iter().chain(["sweep.bare.mp3"]) {
        let audio = decode(&fixture(name), None, 8000).unwrap();
        assert!(decode(&fixture(name), Some(Raw::Pcmu), 8000).unwrap() == audio, "{name}");
        assert!(decode(&[&tag[..], &fixture(name)].concat(), None, 8000).unwrap() == audio, "{name}");
    }
}

#[test]
fn bare_mp3_frames_play_after_padding_before_a_tag_or_in_a_wav_file() {
    let frames = fixture("sweep.bare.mp3");
    let audio = decode(&frames, None, 24000).unwrap();
    // The delay of the encoder and the decoder, which this file does not state.
    assert!(signal_to_noise(&audio[1105..], &sweep(24000, 3 * 24000)) > CLEAN);

    let header = wav::header(&Format { tag: tag::MP3, ..Format::pcm16(24000, 1) }, None);
    let ape = [&b"APETAGEX"[..], &junk(50_000)].concat();
    for parts in [[&[0; 3000][..], &frames], [&junk(500), &frames], [&frames, &ape], [&header, &frames]] {
        assert!(decode(&parts.concat(), None, 24000).unwrap() == audio);
    }
}

#[test]
fn files_joined_end_to_end_play_whole() {
    for names in [["sweep.mp3"; 2], ["sweep.opus"; 2], ["sweep.vorbis.ogg"; 2]] {
        let audio = decode(&names.map(fixture).concat(), None, 8000).unwrap();
        assert_eq!(audio.len(), 2 * LEN, "{names:?}");
        assert!(signal_to_noise(&audio, &sweep(8000, LEN).repeat(2)) > CLEAN, "{names:?}");
    }
    let mixed = decode(&["sweep.mp3", "sweep.bare.mp3"].map(fixture).concat(), None, 8000);
    assert!(mixed.unwrap_err().contains("a sample rate that changes"));
}

#[test]
fn a_seek_either_way_lands_on_the_sample() {
    for name in GAPLESS {
        let mut stream = stream(&fixture(name), None, 8000).unwrap();
        let whole = decode(&fixture(name), None, 8000).unwrap();
        for position in [20_001, 3, 12_345, 23_000, 0] {
            let part = read_from(&mut stream, position, 800).unwrap();
            assert!(signal_to_noise(&part, &whole[position..]) > 50.0, "{name} at {position}");
        }
        assert_eq!(read_from(&mut stream, 10 * LEN, 1).unwrap(), []);
    }
}

#[test]
fn trims_and_loops_apply_from_disk_and_from_the_cache() {
    let (dir, files) = (tempdir().unwrap(), Files::new(None).unwrap());
    for name in GAPLESS {
        let path = dir.path().join(name);
        std::fs::write(&path, fixture(name)).unwrap();
        let part = SoupEntry { start_ms: 2500, stop_ms: 2800, plays: Plays::Times(2), ..entry(&path) };
        let audio = heard(&files, &[part, entry(&path)], Plays::Times(2));

        let whole = sweep(8000, LEN);
        let expected = [whole[20_000..22_400].repeat(2), whole].concat().repeat(2);
        assert_eq!(audio.len(), expected.len(), "{name}");
        assert!(signal_to_noise(&audio, &expected) > CLEAN, "{name}");

        let beyond = SoupEntry { start_ms: 3000, plays: Plays::Forever, ..entry(&path) };
        let (mut feed, skipped) = play(&files, &[beyond], ONCE);
        assert_eq!(read_up_to(&mut feed, usize::MAX), []);
        assert_eq!(skipped.recv().unwrap().1, "no audio to play");
    }
}

#[test]
fn a_file_cut_short_plays_as_far_as_it_goes() {
    for name in GAPLESS {
        let file = fixture(name);
        let audio = decode(&file[..file.len() * 3 / 4], None, 8000).unwrap();
        assert!((LEN / 3..LEN).contains(&audio.len()), "{name}: {}", audio.len());
        assert!(signal_to_noise(&audio, &sweep(8000, LEN)) > CLEAN, "{name}");
        assert!(decode(&file[..60], None, 8000).is_err(), "{name}");
    }
}

#[test]
fn a_damaged_stretch_is_left_out_rather_than_played_as_noise() {
    for name in GAPLESS.into_iter().chain(["sweep.bare.mp3"]) {
        for (percent, len) in [(50, 1000), (55, 2000), (60, 700), (65, 3000)] {
            let mut file = fixture(name);
            let at = file.len() * percent / 100;
            file[at..at + len].copy_from_slice(&junk(len));
            let audio = decode(&file, None, 16000).unwrap();

            assert!(audio.len() > LEN / 2, "{name}: {}", audio.len());
            let loudest = audio.chunks(160).map(rms).fold(0.0, f64::max);
            assert!(loudest < 6000.0, "{name} at {percent}%: {loudest}");
            // The join itself may click.
            let rough = audio.chunks_exact(160).filter(|frame| roughness(frame) > 200.0).count();
            assert!(rough <= 5, "{name} at {percent}%: {rough} frames");
        }
    }
}

#[test]
fn what_cannot_be_played_is_named_even_under_a_codecs_key() {
    let repeated = |header: &[u8], len: usize| [header, &junk(len - header.len())].concat().repeat(5);
    let surround = repacked("sweep.opus", |index, head| {
        if index == 0 {
            head[9] = 3;
            head.splice(18.., [1, 2, 1, 0, 2, 1]);
        }
    });
    let speex = repacked("sweep.opus", |index, head| {
        head[..8].copy_from_slice([b"Speex   ", b"whatever"][index.min(1)])
    });
    for (file, message) in [
        (b"\0\0\0\x20ftypM4A ".to_vec(), "unsupported format: MP4 or M4A"),
        (b"FORM\0\0\0\0AIFF".to_vec(), "unsupported format: AIFF"),
        (b"\x1A\x45\xDF\xA3\x01".to_vec(), "unsupported format: WebM"),
        (repeated(b"\xFF\xF1\x50\x80\x19\x1F", 200), "unsupported format: AAC"),
        (repeated(b"\xFF\xFD\x84\x04", 384), "unsupported format: MP2"),
        (b"<html><body>Not found</body></html>".to_vec(), "text, not audio"),
        ([id3(b"tag"), junk(5000)].concat(), "not a WAV, MP3, FLAC, Ogg or iLBC file"),
        ([b"fLaC", &junk(5000)[..]].concat(), "damaged FLAC file"),
        ([b"OggS", &junk(5000)[..]].concat(), "damaged Ogg file"),
        (surround, "Opus with several streams"),
        (speex, "unsupported format: Speex"),
        (Vec::new(), "no audio to play"),
    ] {
        for raw in [None, Some(Raw::Pcma)] {
            let error = decode(&file, raw, 8000).expect_err(message);
            assert!(error.contains(message), "{error}");
        }
    }
}

#[test]
fn an_opus_header_sets_the_gain() {
    let quieter = repacked("sweep.opus", |index, head| {
        if index == 0 {
            head[16..18].copy_from_slice(&(-20 * 256i16).to_le_bytes());
        }
    });
    assert!((400.0..450.0).contains(&rms(&decode(&quieter, None, 8000).unwrap())));
}

#[test]
fn the_search_for_audio_and_the_size_of_codebooks_are_bounded() {
    for name in ["sweep.bare.mp3", "sweep.flac", "sweep.opus"] {
        let file = [&fixture(name)[..6000], &vec![0; 21 << 20]].concat();
        assert!(decode(&file, None, 8000).unwrap_err().contains("MiB"), "{name}");
    }
    // The first codebook claims 32 dimensions and 2²⁰ entries.
    let greedy = repacked("sweep.vorbis.ogg", |index, setup| {
        if index == 2 {
            setup[11..16].copy_from_slice(&[32, 0, 0, 0, 16]);
        }
    });
    assert!(decode(&greedy, None, 8000).unwrap_err().contains("codebooks are too large"));
}

proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn no_damage_to_a_file_causes_a_panic_or_endless_audio(
        name in prop::sample::select(&GAPLESS[..]),
        damage in prop::collection::vec((prop_oneof![0..300usize, 0..6000usize], any::<u8>()), 0..12),
        len in 0..6000usize,
    ) {
        let mut file = fixture(name);
        damage.into_iter().for_each(|(at, byte)| file[at] = byte);
        prop_assert!(decode(&file[..len], None, 8000).map_or(0, |audio| audio.len()) < 10 * LEN);
    }

    #[test]
    fn nor_does_damage_behind_a_valid_checksum(
        name in prop::sample::select(&OGG[..]),
        damage in prop::collection::vec((0..6usize, any::<prop::sample::Index>(), any::<u8>()), 1..6),
    ) {
        let file = repacked(name, |index, packet| {
            for (_, at, byte) in damage.iter().filter(|(target, ..)| *target == index) {
                *at.get_mut(packet) = *byte;
            }
        });
        let _ = stream(&file, None, 8000).and_then(|mut stream| read_from(&mut stream, 0, 4000));
    }

    #[test]
    fn random_bytes_are_never_played(file in prop::collection::vec(any::<u8>(), 0..20_000)) {
        prop_assert!(decode(&file, None, 8000).is_err());
    }
}

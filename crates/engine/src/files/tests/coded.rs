use std::path::Path;

use proptest::prelude::*;
use rtpmesh_dsp::wav::{self, Format, tag};
use rtpmesh_dsp::{Codec, Decoder, Encoder, g711};
use tempfile::tempdir;

use super::super::source::unit_of;
use super::super::{Feed, Files, Plays, Raw, SoupEntry};
use super::{
    ONCE, decode, entry, play_on, ramp, read_from, seeded, signal_to_noise, sine, stream, sweep, wait_until,
    write_wav,
};

/// The sweep in a codec, and what that decodes to.
fn encoded(codec: Codec, ms: usize) -> (Vec<u8>, Vec<i16>) {
    let (mut encoder, mut decoder) = (Encoder::new(codec), Decoder::new(codec));
    let (mut bytes, mut audio) =
        (Vec::new(), sweep(codec.sample_rate(), ms * codec.sample_rate() as usize / 1000));
    for frame in audio.chunks_mut(unit_of(codec).1.max(160)) {
        let mut payload = [0; 160];
        let len = encoder.encode(frame, &mut payload);
        decoder.decode(&payload[..len], frame);
        bytes.extend(&payload[..len]);
    }
    (bytes, audio)
}

fn in_wav(tag: u16, rate: u32, block_align: u16, data: &[u8]) -> Vec<u8> {
    [&wav::header(&Format { tag, block_align, ..Format::pcm16(rate, 1) }, Some(data.len() as u32))[..], data]
        .concat()
}

fn raw_entry(dir: &Path, raw: Raw, bytes: &[u8]) -> SoupEntry {
    let path = dir.join(bytes.len().to_string());
    std::fs::write(&path, bytes).unwrap();
    SoupEntry { raw: Some(raw), ..entry(&path) }
}

/// The samples, and each frame's own bytes.
fn frames(codec: Codec, files: &Files, entries: &[SoupEntry]) -> (Vec<i16>, Vec<Option<Vec<u8>>>) {
    let mut feed = play_on(codec, files, entries, ONCE).0;
    let (mut frame, mut audio, mut coded) = (vec![0; feed.rate() as usize / 50], Vec::new(), Vec::new());
    wait_until(|| {
        loop {
            let result = feed.read(&mut frame);
            if result != Feed::Audio {
                assert_eq!(feed.coded(), None);
                return result == Feed::Ended;
            }
            assert!(feed.coded().is_none_or(|(own, _)| own == codec));
            audio.extend(&frame);
            coded.push(feed.coded().map(|(_, bytes)| bytes.to_vec()));
        }
    });
    (audio, coded)
}

fn each(bytes: &[u8], len: usize) -> Vec<Option<Vec<u8>>> {
    bytes.chunks(len).map(|frame| Some(frame.into())).collect()
}

#[test]
fn a_headerless_file_plays_only_as_what_its_key_says() {
    let audio = sweep(8000, 4000);
    let linear = Vec::from_iter(audio.iter().flat_map(|sample| sample.to_le_bytes()));
    let (ulaw, alaw) = (encoded(Codec::Pcmu, 500), encoded(Codec::Pcma, 500));
    for (raw, rate, (bytes, expected)) in [
        (Raw::Pcmu, 8000, ulaw),
        (Raw::Pcma, 8000, alaw),
        (Raw::L16At8k, 8000, (linear.clone(), audio.clone())),
        (Raw::L16At16k, 16000, (linear, audio)),
        (Raw::G722, 16000, encoded(Codec::G722, 500)),
        // 950 bytes are a whole number of frames in either mode.
        (Raw::Ilbc, 8000, encoded(Codec::Ilbc20, 500)),
        (Raw::Ilbc, 8000, encoded(Codec::Ilbc30, 570)),
    ] {
        assert!(decode(&bytes, Some(raw), rate).unwrap() == expected, "{raw:?}");
        assert!(decode(&bytes, None, rate).unwrap_err().starts_with("not a WAV"), "{raw:?}");
    }
    assert!(decode(&[0xFF; 950], Some(Raw::Ilbc), 8000).unwrap_err().contains("neither 20 nor 30 ms"));
}

#[test]
fn headerless_silence_is_not_mistaken_for_mp3_or_text() {
    for code in [0xFF, 0x7F, 0xFB, 0xD5, 0x55] {
        assert_eq!(decode(&[code; 8000], Some(Raw::Pcmu), 8000).unwrap(), [g711::ulaw_to_linear(code); 8000]);
    }
}

#[test]
fn a_header_overrules_the_key() {
    let (g722, ilbc20, ilbc30) =
        (encoded(Codec::G722, 600), encoded(Codec::Ilbc20, 600), encoded(Codec::Ilbc30, 600));
    let mut cases = vec![
        ([b"#!iLBC20\n", &ilbc20.0[..]].concat(), 8000, &ilbc20.1),
        ([b"#!iLBC30\n", &ilbc30.0[..]].concat(), 8000, &ilbc30.1),
        (in_wav(tag::ILBC, 8000, 38, &ilbc20.0), 8000, &ilbc20.1),
        (in_wav(tag::ILBC, 8000, 50, &ilbc30.0), 8000, &ilbc30.1),
        (in_wav(tag::ILBC, 8000, 1, &ilbc30.0), 8000, &ilbc30.1),
    ];
    for tag in tag::G722 {
        cases.extend([8000, 16000].map(|stated| (in_wav(tag, stated, 1, &g722.0), 16000, &g722.1)));
    }
    for (index, (file, rate, expected)) in cases.into_iter().enumerate() {
        for raw in [None, Some(Raw::Pcmu), Some(Raw::G722), Some(Raw::Ilbc)] {
            assert!(decode(&file, raw, rate).unwrap() == *expected, "case {index} as {raw:?}");
        }
    }
}

#[test]
fn a_matching_file_gives_its_own_bytes_from_disk_and_from_the_cache() {
    let (dir, files) = (tempdir().unwrap(), Files::new(None).unwrap());
    for (codec, raw, len) in [(Codec::G722, Raw::G722, 160), (Codec::Ilbc20, Raw::Ilbc, 38)] {
        let (bytes, audio) = encoded(codec, 3000);
        let whole = raw_entry(dir.path(), raw, &bytes);
        let part = SoupEntry { start_ms: 2000, stop_ms: 2100, plays: Plays::Times(2), ..whole.clone() };
        let (heard, coded) = frames(codec, &files, &[part, whole.clone(), whole]);

        assert_eq!(coded, each(&[bytes[100 * len..105 * len].repeat(2), bytes.repeat(2)].concat(), len));
        assert!(heard.ends_with(&audio.repeat(2)));
    }
}

#[test]
fn frames_that_straddle_files_or_cut_a_unit_have_no_bytes() {
    let (dir, files) = (tempdir().unwrap(), Files::new(None).unwrap());
    let (g722, ilbc) = (encoded(Codec::G722, 60).0, encoded(Codec::Ilbc20, 60).0);
    let (g722_entry, ilbc_entry) =
        (raw_entry(dir.path(), Raw::G722, &g722), raw_entry(dir.path(), Raw::Ilbc, &ilbc));
    let lead = |rate, len| entry(&write_wav(dir.path(), "lead.wav", rate, &ramp(len)));

    let shifted = [vec![None], each(&g722[110..430], 160), vec![None]].concat();
    assert_eq!(frames(Codec::G722, &files, &[lead(16000, 100), g722_entry.clone()]).1, shifted);
    assert_eq!(frames(Codec::G722, &files, &[lead(16000, 101), g722_entry]).1, vec![None; 4]);
    assert_eq!(frames(Codec::Ilbc20, &files, &[lead(8000, 80), ilbc_entry]).1, vec![None; 4]);
}

#[test]
fn another_codecs_file_is_only_decoded() {
    let (dir, files) = (tempdir().unwrap(), Files::new(None).unwrap());
    for (codec, raw, channel) in [
        (Codec::G722, Raw::G722, Codec::Pcmu),
        (Codec::Ilbc20, Raw::Ilbc, Codec::G722),
        (Codec::Ilbc20, Raw::Ilbc, Codec::Ilbc30),
        (Codec::Ilbc30, Raw::Ilbc, Codec::Ilbc20),
    ] {
        let entry = raw_entry(dir.path(), raw, &encoded(codec, 120).0);
        assert_eq!(frames(channel, &files, &[entry]).1, vec![None; 6], "{codec:?} on {channel:?}");
    }
}

#[test]
fn a_decoder_has_settled_by_the_target_of_a_seek() {
    for (codec, raw) in [(Codec::G722, Raw::G722), (Codec::Ilbc20, Raw::Ilbc), (Codec::Ilbc30, Raw::Ilbc)] {
        let (bytes, audio) = encoded(codec, 3000);
        let part =
            read_from(&mut stream(&bytes, Some(raw), codec.sample_rate()).unwrap(), 20_001, 800).unwrap();
        let quality = signal_to_noise(&part, &audio[20_001..]);
        assert!(quality > 30.0, "{codec:?}: {quality} dB");
    }
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn any_headerless_tone_is_taken_as_samples(hertz in 1..160u32, quieter in 0..14u32, skip in 0..16usize) {
        let audio = Vec::from_iter(sine(f64::from(25 * hertz), 8000, 4000)[skip..].iter().map(|sample| sample >> quieter));
        let linear = Vec::from_iter(audio.iter().flat_map(|sample| sample.to_le_bytes()));
        prop_assert!(decode(&linear, Some(Raw::L16At8k), 8000) == Ok(audio.clone()));
        let ulaw = Vec::from_iter(audio.iter().map(|&sample| g711::linear_to_ulaw(sample)));
        prop_assert_eq!(decode(&ulaw, Some(Raw::Pcmu), 8000).map(|audio| audio.len()), Ok(ulaw.len()));
    }

    #[test]
    fn no_bytes_under_any_key_cause_a_panic(
        header in prop::sample::select(vec![&b""[..], b"#!iLBC20\n", b"#!iLBC30\n", b"#!iLBC"]),
        body in prop::collection::vec(any::<u8>(), 0..600),
        raw in prop::sample::select(vec![Raw::Pcmu, Raw::L16At16k, Raw::G722, Raw::Ilbc]),
    ) {
        let _ = decode(&[header, &body].concat(), Some(raw), 8000);
    }
}

//! Against WebRTC's codec and ffmpeg's decoder, run as programs. `test/interop/ilbc.test.js` runs these.

use std::io::Write;
use std::process::{Command, Stdio};
use std::sync::LazyLock;

use rtpmesh_dsp::ilbc::Mode;

use crate::measure::{ideal, segmental_snr, snr, spectral_distance};
use crate::{MODES, decode, encode, lose, samples};

const VOICES: [&str; 6] = ["en-us", "en-gb+f3", "en-gb-scotland+m3", "de+f2", "fr+m7", "es+f5"];
const TEXT: &str = "Thank you for calling. For sales, press six; for anything else, please hold the line. \
    The quick brown fox jumps over the lazy dog, while she measures fifty three yards of beige cloth.";

fn run(program: &str, args: &[&str], input: &[u8]) -> Vec<u8> {
    let child = Command::new(program).args(args).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
    let mut child = child.unwrap_or_else(|error| panic!("cannot run {program}: {error}"));
    let mut stdin = child.stdin.take().unwrap();
    let output = std::thread::scope(|scope| {
        scope.spawn(move || stdin.write_all(input));
        child.wait_with_output().unwrap()
    });
    assert!(output.status.success(), "{program} {args:?}: {}", output.status);
    output.stdout
}

fn webrtc(verb: &str, mode: Mode, input: &[u8]) -> Vec<u8> {
    static PROGRAM: LazyLock<&str> = LazyLock::new(|| {
        let program = concat!(env!("CARGO_TARGET_TMPDIR"), "/webrtc-ilbc");
        let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/ilbc/webrtc.c");
        run("cc", &["-no-pie", "-o", program, source, "-I/usr/include/tg_owt", "-ltg_owt", "-lstdc++"], &[]);
        program
    });
    run(&PROGRAM, &[verb, &(mode.samples() / 8).to_string()], input)
}

fn webrtc_decode(mode: Mode, payload: &[u8]) -> Vec<i16> {
    samples(&webrtc("decode", mode, payload))
}

struct Case {
    name: String,
    mode: Mode,
    speech: Vec<i16>,
    /// The speech as WebRTC encodes it.
    theirs: Vec<u8>,
}

static CASES: LazyLock<Vec<Case>> = LazyLock::new(|| {
    let speech = VOICES.map(|voice| {
        let wav = run("espeak-ng", &["--stdout", "-v", voice, TEXT], &[]);
        let args: Vec<_> = "-V1 -D -t wav - -t s16 -r 8000 - gain -3".split(' ').collect();
        let mut raw = run("sox", &args, &wav);
        // Whole frames in both modes.
        raw.truncate(raw.len() / 960 * 960);
        raw
    });
    let case = |mode, voice, raw: &[u8]| Case {
        name: format!("{mode:?} {voice:17}"),
        mode,
        speech: samples(raw),
        theirs: webrtc("encode", mode, raw),
    };
    MODES
        .iter()
        .flat_map(|&mode| VOICES.iter().zip(&speech).map(move |(voice, raw)| case(mode, voice, raw)))
        .collect()
});

#[test]
#[ignore = "needs libtgowt-dev, espeak-ng and sox"]
fn both_decoders_agree_on_either_encoders_frames() {
    for Case { name, mode, speech, theirs } in &*CASES {
        for (encoder, payload) in [("WebRTC's", theirs), ("our", &encode(*mode, speech))] {
            let (expected, audio) = (webrtc_decode(*mode, payload), decode(*mode, payload));
            let (whole, segmental) = (snr(&expected, &audio), segmental_snr(&expected, &audio));
            println!("{name} decoders on {encoder} frames: SNR {whole:.1}, segmental {segmental:.1}");
            assert!(whole > 24.0 && segmental > 29.0);
        }
    }
}

#[test]
#[ignore = "needs libtgowt-dev, espeak-ng and sox"]
fn webrtc_hears_our_encoder_as_well_as_its_own() {
    for Case { name, mode, speech, theirs } in &*CASES {
        let ideal = ideal(*mode, speech);
        let [ours, theirs] = [&encode(*mode, speech), theirs].map(|payload| {
            let audio = webrtc_decode(*mode, payload);
            [snr, segmental_snr, spectral_distance].map(|measure| measure(&ideal, &audio))
        });
        println!("{name} SNR, segmental, spectral distance: our encoder {ours:.2?}, WebRTC's {theirs:.2?}");
        assert!(ours[0] > theirs[0] - 0.5 && ours[1] > theirs[1] - 0.3 && ours[2] < theirs[2] + 0.1);
    }
}

#[test]
#[ignore = "needs libtgowt-dev, espeak-ng and sox"]
fn losses_are_concealed_as_well_as_by_webrtc() {
    for Case { name, mode, speech, theirs } in &*CASES {
        let (ideal, payload) = (ideal(*mode, speech), lose(*mode, theirs, |frame| frame % 10 == 9));
        let [ours, theirs] = [decode(*mode, &payload), webrtc_decode(*mode, &payload)]
            .map(|audio| [segmental_snr, spectral_distance].map(|measure| measure(&ideal, &audio)));
        println!("{name} 10% loss, segmental SNR, spectral distance: ours {ours:.2?}, WebRTC's {theirs:.2?}");
        assert!(ours[0] > theirs[0] - 0.5 && ours[1] < theirs[1] + 0.3);
    }
}

#[test]
#[ignore = "needs libtgowt-dev, espeak-ng, sox and ffmpeg"]
fn ffmpeg_hears_our_encoder_as_well_as_webrtcs() {
    for Case { name, mode, speech, theirs } in &*CASES {
        // ffmpeg has no enhancer, so its output is not delayed.
        let ideal = ideal(*mode, speech);
        let [ours, theirs] = [&encode(*mode, speech), theirs].map(|payload| {
            let file = [format!("#!iLBC{}\n", mode.samples() / 8).as_bytes(), payload].concat();
            let audio =
                samples(&run("ffmpeg", &["-v", "error", "-f", "ilbc", "-i", "-", "-f", "s16le", "-"], &file));
            [segmental_snr, spectral_distance].map(|measure| measure(&ideal[mode.delay()..], &audio))
        });
        println!(
            "{name} ffmpeg, segmental SNR, spectral distance: our encoder {ours:.2?}, WebRTC's {theirs:.2?}"
        );
        assert!(ours[0] > theirs[0] - 0.3 && ours[1] < theirs[1] + 0.2);
    }
}

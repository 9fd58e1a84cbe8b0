//! The DTMF detector against espeak-ng, sox and ffmpeg. `npm run test:interop` runs these.

use std::process::Command;

use rtpmesh_dsp::dtmf::{self, Detector};
use rtpmesh_dsp::{Codec, Decoder, Resampler, g711};

const ESPEAK_RATE: u32 = 22050;
const WAV_HEADER_SAMPLES: usize = 22;

const TEXTS: [(&str, &str); 12] = [
    ("en-us", "Hello, I am calling about my order. Oh, all four are wrong? Ah, how awful! Are you sure?"),
    ("en-gb", "Father parked the car far from the harbour. Uh, um, no, I owe nine hundred and five pounds."),
    ("de", "Guten Tag, ich habe eine Frage zu meiner Rechnung. Ach ja? Aber das war doch schon bezahlt!"),
    ("fr", "Allô, bonjour madame, je voudrais parler à un conseiller. Ah bon ? Alors, à demain matin !"),
    ("es", "Hola, mañana vamos a la playa con Ana. ¿Cuánto cuesta ahora? ¡Ay, qué caro está todo!"),
    ("it", "Pronto, mamma? Sono ancora a Roma, alla stazione. Ah, va bene, allora ci vediamo domani!"),
    ("pt-br", "Alô, boa tarde, eu gostaria de falar com a Paula. Ah, ela já saiu? Então ligo amanhã!"),
    ("fi", "Hyvää päivää, saanko varata ajan maanantaiksi? Vaan ei aamulla, sillä matkaan kuluu aikaa."),
    ("nl", "Goedemiddag, waar staat mijn aanvraag nu? O ja, maandag of dinsdag komt mij heel goed uit."),
    ("ru", "Алло, здравствуйте, я хочу узнать баланс. Да, ладно, а когда вам можно позвонить ещё раз?"),
    ("hi", "नमस्ते, मेरा नाम आशा है। क्या आप मेरा खाता देख सकते हैं? हाँ, अच्छा, बहुत धन्यवाद।"),
    ("vi", "A lô, xin chào, tôi muốn hỏi về hóa đơn tháng ba. Dạ vâng, cảm ơn anh, mai tôi sẽ gọi lại."),
];
const VOICES: [&str; 29] = [
    "m1", "f1", "m2", "f2", "m3", "f3", "m4", "f4", "m5", "f5", "m6", "m7", "klatt", "klatt2", "klatt3",
    "klatt4", "croak", "whisper", "grandma", "grandpa", "Alicia", "Andrea", "Annie", "anika", "aunty",
    "belinda", "linda", "steph", "zac",
];

/// Runs a program that prints 16-bit samples.
fn audio_from(program: &str, arguments: &[&str]) -> Vec<i16> {
    let output = Command::new(program).args(arguments).output().expect(program);
    assert!(output.status.success(), "{program}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout.as_chunks().0.iter().copied().map(i16::from_le_bytes).collect()
}

fn keys(audio: &[i16], rate: u32) -> Vec<u8> {
    let mut detector = Detector::new(rate);
    audio.chunks(rate as usize / 50).filter_map(|frame| detector.process(frame).pressed).collect()
}

fn resample(audio: &[i16], rate: u32) -> Vec<i16> {
    let mut resampler = Resampler::new(ESPEAK_RATE, rate);
    let mut out = vec![0; resampler.max_output(audio.len())];
    let len = resampler.process(audio, &mut out);
    out.truncate(len);
    out
}

/// One sentence, in a language, voice, pitch and speed that all change with `index`.
fn speech(index: usize) -> (String, Vec<i16>) {
    let (language, text) = TEXTS[index % TEXTS.len()];
    let (voice, pitch, speed) = (VOICES[index % VOICES.len()], index * 37 % 100, 110 + index * 13 % 101);
    let options = format!("-v {language}+{voice} -p {pitch} -s {speed} --stdout");
    let arguments: Vec<_> = options.split(' ').chain([text]).collect();
    let audio = audio_from("espeak-ng", &arguments).split_off(WAV_HEADER_SAMPLES);
    (options, audio)
}

#[test]
#[ignore = "needs espeak-ng"]
fn an_hour_of_speech_raises_no_digit() {
    let hours: f64 = std::env::var("SPEECH_HOURS").map_or(1.0, |hours| hours.parse().expect("a number"));
    let (mut seconds, mut raised) = (0.0, Vec::new());
    for index in 0.. {
        let (options, audio) = speech(index);
        assert!(rtpmesh_dsp::power::rms(&audio) > 200.0, "espeak-ng {options} is silent");
        let narrow = resample(&audio, 8000);
        let ulaw: Vec<_> = narrow.iter().map(|&x| g711::ulaw_to_linear(g711::linear_to_ulaw(x))).collect();
        let found = [keys(&narrow, 8000), keys(&ulaw, 8000), keys(&resample(&audio, 16000), 16000)];
        if found.iter().any(|keys| !keys.is_empty()) {
            raised.push(format!("{options}: {found:?}"));
        }
        seconds += audio.len() as f64 / f64::from(ESPEAK_RATE);
        if seconds >= 3600.0 * hours {
            break;
        }
    }
    assert!(raised.is_empty(), "{raised:#?}");
}

#[test]
#[ignore = "needs espeak-ng"]
fn keys_are_heard_over_quieter_speech() {
    for index in 0..24 {
        let (options, audio) = speech(index);
        let (mut audio, mut tone) = (resample(&audio, 8000), [0; 800]);
        let mut sent = Vec::new();
        for (code, place) in (0..16).zip(audio.chunks_exact_mut(1600)) {
            dtmf::generate(code, 8000, 0, &mut tone);
            place.iter_mut().for_each(|sample| *sample /= 10);
            place.iter_mut().zip(tone).for_each(|(sample, tone)| *sample += tone);
            sent.push(code);
        }
        assert_eq!(keys(&audio, 8000), sent, "{options}");
    }
}

/// Every key in the order of its code, as row and column frequencies.
const PAIRS: [(u32, u32); 16] = [
    (941, 1336),
    (697, 1209),
    (697, 1336),
    (697, 1477),
    (770, 1209),
    (770, 1336),
    (770, 1477),
    (852, 1209),
    (852, 1336),
    (852, 1477),
    (941, 1209),
    (941, 1477),
    (697, 1633),
    (770, 1633),
    (852, 1633),
    (941, 1633),
];

fn expect_every_key(rate: u32, key: impl Fn(u32, u32) -> Vec<i16>) {
    let audio: Vec<_> = PAIRS.iter().flat_map(|&(row, column)| key(row, column)).collect();
    assert_eq!(audio.len(), 16 * 80 * rate as usize / 1000);
    assert_eq!(keys(&audio, rate), Vec::from_iter(0..16), "at {rate} Hz");
}

#[test]
#[ignore = "needs sox"]
fn keys_made_by_sox_are_heard() {
    for rate in [8000, 16000, 48000] {
        expect_every_key(rate, |row, column| {
            let arguments = format!(
                "-R -r {rate} -n -t s16 -c 1 - synth 0.04 sine {row} sine {column} remix - gain -10 pad 0 0.04"
            );
            audio_from("sox", &Vec::from_iter(arguments.split(' ')))
        });
    }
}

#[test]
#[ignore = "needs ffmpeg"]
fn keys_made_and_encoded_by_ffmpeg_are_heard() {
    let sines = PAIRS.iter().enumerate().map(|(code, (row, column))| {
        format!("between(t-0.08*{code},0,0.04)*(sin(2*PI*{row}*t)+sin(2*PI*{column}*t))/5")
    });
    let source = format!("aevalsrc='{}':s=16000:d=1.28", Vec::from_iter(sines).join("+"));
    let words = audio_from("ffmpeg", &["-v", "error", "-f", "lavfi", "-i", &source, "-f", "g722", "-"]);
    let payload: Vec<_> = words.into_iter().flat_map(i16::to_le_bytes).collect();
    let mut audio = vec![0; Codec::G722.samples(&payload)];
    Decoder::new(Codec::G722).decode(&payload, &mut audio);
    assert_eq!(keys(&audio, 16000), Vec::from_iter(0..16));
}

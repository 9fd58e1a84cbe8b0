const { readFileSync } = require("node:fs");
const path = require("node:path");

const { expect } = require("chai");

const { G722, PCMA, PCMU, join, render } = require("../../examples/phone");
const {
  LEVEL,
  bytesOf,
  excerpt,
  expectSamples,
  expectTones,
  noise,
  rms,
  sine,
  through,
  voice,
} = require("../support/audio");
const { ILBC20 } = require("../support/codecs");
const { useEngine } = require("../support/engine");
const { tempFile, tempPath } = require("../support/files");
const { openLeg } = require("../support/leg");
const { allSent, expectGapless } = require("../support/packets");
const { record } = require("../support/recording");
const { wavBytes, wavFile } = require("../support/wav");

const SWEEPS = ["sweep.mp3", "sweep.flac", "sweep.flac.oga", "sweep.vorbis.ogg", "sweep.opus"];
const sweep = render(
  (seconds) => LEVEL * Math.sin(2 * Math.PI * (300 + 400 * seconds) * seconds),
  8000,
  3000,
);

const fixture = (name) => readFileSync(path.join(__dirname, "../fixtures", name));
const payloadsOf = ({ peer }) => Buffer.concat(peer.packets.map(({ payload }) => payload));

/** Plays files to their end and resolves with the leg. */
async function played(files, codec = PCMU) {
  const leg = await openLeg({ codec });
  expect(leg.channel.play({ files })).to.equal(true);
  await leg.event("play end completed");
  await allSent(leg);
  return leg;
}

/** The same length, and the same waveform to within 20 dB: a slip of one sample fails. */
function expectWaveform(actual, expected, what) {
  expect(actual.length, what).to.equal(expected.length);
  expect(rms(actual.map((sample, i) => sample - expected[i])), what).to.be.below(rms(expected) / 10);
}

describe("MP3, FLAC and Ogg prompts", () => {
  useEngine();

  it("play whole, with nothing added, whatever their names end in", async () => {
    const legs = await Promise.all(SWEEPS.map((name) => played([{ wav: tempFile(fixture(name), "a.wav") }])));
    legs.forEach(({ peer, warnings }, i) => {
      expectWaveform(peer.heard, sweep, SWEEPS[i]);
      expect(warnings).to.be.empty;
    });
  });

  it("are trimmed, looped and joined without gaps", async () => {
    const files = SWEEPS.map((name) => ({ wav: tempFile(fixture(name)), start: 2850, loop: 2 }));
    const { peer } = await played(files);
    expectWaveform(peer.heard, join(Array(2 * SWEEPS.length).fill(excerpt(sweep, 2850))));
    expectGapless(peer.packets);
  });

  it("may be an hour long, and start anywhere", async () => {
    const wav = tempFile(Buffer.concat(Array(1200).fill(fixture("sweep.mp3"))));
    const { peer } = await played([{ wav, start: 3_599_500 }]);
    expectWaveform(peer.heard, excerpt(sweep, 2500));
  });

  it("are skipped if unplayable, with a warning that gives the file and the cause", async () => {
    const bad = [
      [fixture("sweep.flac").subarray(0, 30), /damaged FLAC/],
      [fixture("sweep.opus").subarray(0, 300), /damaged Ogg/],
      ["\0\0\0\x20ftypM4A ", /unsupported format: MP4/],
      ["<html>404 Not Found</html>", /text, not audio/],
      [bytesOf(noise(500)), /not a WAV, MP3, FLAC/],
    ].map(([contents, cause]) => ({ wav: tempFile(contents, "a.mp3"), cause }));
    const { peer, warnings } = await played([
      ...bad.map(({ wav }) => ({ wav })),
      { wav: wavFile(noise(100)) },
    ]);

    expectSamples(peer.heard, noise(100));
    expect(warnings.map(({ file }) => file)).to.deep.equal(bad.map(({ wav }) => wav));
    warnings.forEach(({ reason }, i) => expect(reason).to.match(bad[i].cause));
  });

  it("include our own Ogg Opus recordings", async () => {
    const leg = await openLeg();
    const recording = await record(leg, { file: tempPath("message.OGG"), numchannels: 1 });
    await leg.peer.say(sine(700, 1000));
    await leg.counted();
    leg.channel.record({ file: recording.file, finish: true });
    const { event, filesize } = await recording.event("finished");
    const bytes = readFileSync(recording.file);
    expect([event, filesize, bytes.toString("latin1", 0, 4)]).to.deep.equal([
      "finished.requested",
      bytes.length,
      "OggS",
    ]);

    const { peer } = await played([{ wav: recording.file }]);
    expect(peer.packets).to.have.length(50);
    expectTones(peer.heard, 8000, [700], [1400]);
  });
});

describe("a soup's codec keys", () => {
  useEngine();

  const speech = { 8000: voice(400, 8000), 16000: voice(400, 16000) };
  const encode = (codec) => Buffer.from(codec.encoder().encode(speech[codec.sampleRate]));

  /** A WAV header with this tag, around bytes that are already encoded. */
  function tagged(tag, rate, data) {
    const header = wavBytes([], { tag, rate });
    header.writeUInt32LE(data.length, 40);
    return Buffer.concat([header, data]);
  }

  it("pick the file in the channel's codec, and send its bytes as they are", async () => {
    // Not the start of an encoder's output, so encoding the audio again would give other bytes.
    const g722 = encode(G722).subarray(800);
    const ilbc = Buffer.from(
      bytesOf(noise(400))
        .subarray(0, 20 * 38)
        .map((byte) => byte & 0xfe),
    );
    const contents = { pcmu: encode(PCMU), pcma: encode(PCMA), g722, ilbc };
    const entry = { wav: wavFile(noise(100)) };
    for (const [key, bytes] of Object.entries(contents)) entry[key] = tempFile(bytes);

    const legs = await Promise.all([PCMU, PCMA, G722, ILBC20].map((codec) => played([entry], codec)));
    // μ-law has two codes for zero.
    expectSamples(legs[0].peer.heard, through(PCMU, speech[8000]));
    expect(legs.slice(1).map(payloadsOf)).to.deep.equal([contents.pcma, g722, ilbc]);

    const headed = await Promise.all([
      played([{ g722: tempFile(tagged(0xa112, 16000, g722)) }], G722),
      played([{ wav: tempFile(tagged(0x028f, 16000, g722)) }], G722),
      played([{ ilbc: tempFile(tagged(0xa116, 8000, ilbc)) }], ILBC20),
      played([{ wav: tempFile(Buffer.concat([Buffer.from("#!iLBC20\n"), ilbc])) }], ILBC20),
    ]);
    expect(headed.map(payloadsOf)).to.deep.equal([g722, g722, ilbc, ilbc]);
  });

  it("fall back on another codec's file, at the right pitch and length", async () => {
    const contents = {
      pcma: PCMA.encoder().encode(sine(700, 400)),
      l168k: bytesOf(sine(700, 400)),
      l1616k: bytesOf(sine(700, 400, 16000)),
      g722: G722.encoder().encode(sine(700, 400, 16000)),
    };
    const entries = Object.entries(contents).map(([key, bytes]) => ({
      pcmu: tempPath(),
      [key]: tempFile(bytes),
    }));
    for (const { peer } of await Promise.all(entries.map((entry) => played([entry])))) {
      expect(peer.packets).to.have.length(20);
      expectTones(peer.heard, 8000, [700], [350, 1400]);
    }
  });

  it("give way to the file's own header", async () => {
    expectSamples((await played([{ g722: wavFile(noise(100)) }])).peer.heard, noise(100));
  });
});

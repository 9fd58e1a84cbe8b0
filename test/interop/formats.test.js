const { expect } = require("chai");

const { G722 } = require("../../examples/phone");
const { excerpt, expectCodedTones, sine } = require("../support/audio");
const { ChildEngine } = require("../support/child-engine");
const { useEngine } = require("../support/engine");
const { ffmpeg, probe } = require("../support/ffmpeg");
const { tempFile, tempPath } = require("../support/files");
const { openLeg } = require("../support/leg");
const { allSent } = require("../support/packets");
const { run } = require("../support/programs");
const { record } = require("../support/recording");
const { deinterleave, wavFile } = require("../support/wav");

/** Unlike `-ac 2`, this keeps the level. */
const STEREO = "-af pan=stereo|c0=c0|c1=c0";

async function played(entry, codec) {
  const leg = await openLeg({ codec });
  expect(leg.channel.play({ files: [entry] })).to.equal(true);
  await leg.event("play end completed");
  await allSent(leg);
  return leg;
}

describe("prompts that other tools wrote", () => {
  useEngine();

  const source = wavFile(sine(1000, 500, 48000), { rate: 48000 });
  const tools = {
    ffmpeg: (options, file) => ffmpeg(["-i", source, ...options, file]).then(() => file),
    sox: (options, file) => run("sox", ["-R", source, ...options, file]).then(() => file),
    // The writer cannot go back to fill in lengths.
    "ffmpeg to a pipe": async (options) => tempFile(await ffmpeg(["-i", source, ...options, "-"])),
  };
  const write = (tool, options) => tools[tool](options.split(" "), tempPath("audio"));

  // `extra` is the packets allowed for an encoder's delay and padding that the file does not state.
  const playable = [
    ["ffmpeg", "-f mp3 -ar 8000"],
    ["ffmpeg", "-f mp3 -ar 22050 -q:a 6 -id3v2_version 3"],
    ["ffmpeg", `-f mp3 -ar 32000 ${STEREO} -b:a 320k`],
    ["ffmpeg to a pipe", "-f mp3 -ar 44100 -q:a 2", { extra: 4 }],
    ["ffmpeg", "-f wav -c:a libmp3lame", { extra: 4 }],
    ["ffmpeg", `-f flac -ar 96000 -sample_fmt s32 ${STEREO}`],
    ["ffmpeg to a pipe", "-f flac"],
    ["sox", "-t flac -b 8 -r 11025", { extra: 1 }],
    ["ffmpeg", "-f ogg -c:a flac"],
    ["ffmpeg", `-f ogg -c:a libvorbis -q:a 10 ${STEREO}`],
    ["sox", "-t vorbis -r 8000"],
    ["ffmpeg", "-f opus -ar 16000 -application voip -frame_duration 60"],
    ["ffmpeg", `-f opus ${STEREO} -frame_duration 2.5`],
    ["ffmpeg", "-f wav -rf64 always -c:a pcm_s24le"],
    ["ffmpeg to a pipe", "-f wav -rf64 always"],
    ["ffmpeg to a pipe", "-f wav -c:a pcm_f64le"],
    ["ffmpeg", "-f wav -write_bext 1 -write_peak on"],
    ["sox", "-t wav -B"],
    ["sox", "-t wav -B -b 24"],
    ["ffmpeg", "-f wav -c:a g722 -ar 16000"],
    ["ffmpeg", "-f g722 -ar 16000", { key: "g722" }],
    ["sox", "-t ul -r 8000", { key: "pcmu" }],
    ["sox", "-t al -r 8000", { key: "pcma" }],
    ["sox", "-t s16 -L -r 16000", { key: "l1616k" }],
  ];
  for (const [tool, options, { key = "wav", extra = 0 } = {}] of playable) {
    it(`play from ${tool} with ${options}`, async () => {
      const { peer, warnings } = await played({ [key]: await write(tool, options) });
      expect(warnings).to.be.empty;
      expect(peer.packets.length).to.be.within(25, 25 + extra);
      expectCodedTones(peer.heard, 8000, [1000], [500, 2000]);
    });
  }

  const refused = [
    ["sox", "-t wav -e ima-adpcm", "IMA ADPCM"],
    ["sox", "-t wav -e ms-adpcm", "Microsoft ADPCM"],
    ["sox", "-t wav -e gsm-full-rate -r 8000", "GSM"],
    ["sox", "-t aiff", "AIFF"],
    ["sox", "-t au", "Sun AU"],
    ["ffmpeg", "-f ipod", "M4A"],
    ["ffmpeg", "-f adts", "AAC"],
    ["ffmpeg", "-f mp2", "MP2"],
    ["ffmpeg", "-f webm", "WebM"],
    ["ffmpeg", "-f opus -ac 6", "surround"],
    ["ffmpeg", "-f ogg -c:a libspeex -ar 16000", "Speex"],
  ];
  for (const [tool, options, name] of refused) {
    it(`are refused as ${name}, even under a codec's key`, async () => {
      const { peer, warnings } = await played({ pcmu: await write(tool, options) });
      expect(peer.packets).to.be.empty;
      expect(warnings[0].reason)
        .to.match(/^unsupported format/)
        .and.include(name);
    });
  }

  it("go out untouched from ffmpeg's G.722 WAV file", async () => {
    const wav = await write("ffmpeg", "-f wav -c:a g722 -ar 16000");
    const { peer } = await played({ wav }, G722);
    const sent = Buffer.concat(peer.packets.map(({ payload }) => payload));
    expect(sent).to.deep.equal(await ffmpeg(["-i", wav, "-c:a", "copy", "-f", "g722", "-"]));
  });
});

describe("ffmpeg reads an Ogg Opus recording", () => {
  useEngine();

  /** Each channel at 8 kHz. Any complaint about the file is an error. */
  async function decoded(file, channels) {
    const strict = ["-xerror", "-err_detect", "crccheck+explode"];
    return deinterleave(await ffmpeg([...strict, "-i", file, "-f", "s16le", "-ar", "8000", "-"]), channels);
  }

  for (const [samplerate, numchannels] of [
    [undefined, 2],
    [16000, 1],
    [22050, 2],
    [32000, 1],
    [44100, 2],
    [48000, 1],
  ]) {
    it(`of ${numchannels} channels at ${samplerate ?? "the codec's"} Hz, at its exact length`, async () => {
      const leg = await openLeg();
      const recording = await record(leg, { file: tempPath("call.opus"), samplerate, numchannels });
      await leg.peer.say(sine(700, 500));
      await leg.counted();
      await leg.close();
      await recording.event("finished.channelclosed");

      expect(await probe(recording.file)).to.include({ codec_name: "opus", channels: numchannels });
      const [left, right] = await decoded(recording.file, numchannels);
      expect(left).to.have.length(4000);
      expectCodedTones(left, 8000, [700], [1400]);
      if (right) expectCodedTones(right, 8000, [], [700]);
    });
  }

  it("that a killed process left", async () => {
    const opener = await ChildEngine.start();
    const leg = await openLeg({ opener });
    const { file } = await record(leg, { file: tempPath("call.ogg") });
    await leg.peer.say(sine(700, 3000));
    await opener.kill();

    const [left] = await decoded(file, 2);
    expect(left.length).to.be.within(16_000, 24_000);
    expectCodedTones(excerpt(left, 1000), 8000, [700]);
  });

  it("that filled its disk", async () => {
    // The shell counts in blocks of 512 bytes.
    const leg = await openLeg({ opener: await ChildEngine.start({ ulimit: "-f 24" }) });
    const recording = await record(leg, { file: tempPath("call.ogg") });
    leg.peer.talk((seconds) => 6000 * Math.sin(2 * Math.PI * 700 * seconds));
    expect((await recording.event("finished")).event).to.match(/^finished\.write-failed/);
    expectCodedTones((await decoded(recording.file, 2))[0], 8000, [700]);
  });
});

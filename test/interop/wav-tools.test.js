const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { G722, PCMU } = require("../../examples/phone");
const { excerpt, expectSamples, expectTones, noise, sine, through } = require("../support/audio");
const { ChildEngine } = require("../support/child-engine");
const { useEngine } = require("../support/engine");
const { ffmpeg, probe } = require("../support/ffmpeg");
const { tempPath } = require("../support/files");
const { openLeg } = require("../support/leg");
const { run } = require("../support/programs");
const { record } = require("../support/recording");
const { deinterleave, wavFile } = require("../support/wav");

async function readWithSox(file, channels) {
  return deinterleave(await run("sox", [file, "-t", "raw", "-e", "signed", "-b", "16", "-L", "-"]), channels);
}

describe("WAV files and other tools", () => {
  useEngine();

  for (const [codec, numchannels] of [
    [PCMU, 2],
    [G722, 1],
  ]) {
    it(`ffprobe and sox read a ${numchannels}-channel ${codec.name} recording`, async () => {
      const leg = await openLeg({ codec });
      const recording = await record(leg, { numchannels });
      const speech = sine(440, 500, codec.sampleRate);
      await leg.peer.say(speech);
      await recording.finish();

      expect(await probe(recording.file)).to.include({
        codec_name: "pcm_s16le",
        sample_rate: String(codec.sampleRate),
        channels: numchannels,
        duration: "0.500000",
      });
      expectSamples((await readWithSox(recording.file, numchannels))[0], through(codec, speech));
    });
  }

  it("ffprobe and sox read the recording of a killed process", async () => {
    const opener = await ChildEngine.start();
    const leg = await openLeg({ opener });
    const { file } = await record(leg);
    const speech = noise(3000);
    await leg.peer.say(speech);
    await opener.kill();

    expect(Number((await probe(file)).duration)).to.be.within(2, 3);
    expectSamples(excerpt((await readWithSox(file, 2))[0], 0, 2000), excerpt(speech, 0, 2000));
  });

  it("ffprobe reads a tone that was appended to", async () => {
    const file = tempPath();
    for (const spec of ["400+450*0.25/0:400/200", "425:150"]) projectrtp.tone.generate(spec, file);
    expect(await probe(file)).to.include({ sample_rate: "8000", channels: 1, duration: "0.750000" });
  });

  const source = wavFile(sine(1000, 500, 48000), { rate: 48000 });
  const converters = {
    ffmpeg: (options, wav) => ffmpeg(["-i", source, ...options, wav]),
    sox: (options, wav) => run("sox", ["-R", source, ...options, wav]),
  };
  const conversions = [
    ["ffmpeg", "-c:a pcm_s16le -ar 8000"],
    ["ffmpeg", "-c:a pcm_mulaw -ar 8000"],
    ["ffmpeg", "-c:a pcm_s24le -ar 44100"],
    ["ffmpeg", "-c:a pcm_f32le"],
    ["sox", "-e a-law -r 8000"],
    ["sox", "-b 8 -r 22050"],
    ["sox", "-b 32 -c 2 -r 16000"],
  ];
  for (const [tool, options] of conversions) {
    it(`a channel plays what ${tool} writes with ${options}`, async () => {
      const wav = tempPath();
      await converters[tool](options.split(" "), wav);
      const leg = await openLeg();
      leg.channel.play({ files: [{ wav }] });
      await leg.event("play end completed");
      expect((await leg.peer.waitFor(25)).length).to.be.within(25, 26);
      expectTones(leg.peer.heard, 8000, [1000]);
      expect(leg.warnings).to.be.empty;
    });
  }
});

const { isIP } = require("node:net");
const { Stream } = require("node:stream");

const { expect } = require("chai");
const fc = require("fast-check");

const { bytesOf, hum, noise } = require("../support/audio");
const { besideACall } = require("../support/bystander");
const { useEngine } = require("../support/engine");
const { tempPath } = require("../support/files");
const { openChannel, openLeg } = require("../support/leg");
const { anyValue, forAll } = require("../support/properties");
const { either } = require("../support/remote");
const { sleep } = require("../support/wait");
const { wavFile } = require("../support/wav");

/** Mostly a plausible value, so that many calls get past the checks and reach the engine. */
function mostly(plausible, otherwise = anyValue) {
  return fc.oneof({ arbitrary: plausible, weight: 15 }, { arbitrary: otherwise, weight: 1 });
}

const some = (shape) => mostly(fc.record(shape, { requiredKeys: [] }));
const flag = mostly(fc.boolean());
const number = mostly(fc.oneof(fc.nat(3), fc.nat(100), fc.constantFrom(0.5, 32767, 2 ** 31, 2 ** 53)));
const word = (...words) => mostly(fc.constantFrom(...words));

/** Generated text never names a file, and generated numbers never name a port, outside the test's own. */
const notText = anyValue.filter((value) => typeof value !== "string");
const ownFile = (...files) => mostly(fc.constantFrom(...files), notText);
const notAnAddress = anyValue.filter((value) => typeof value !== "string" || !isIP(value));
const notAPort = anyValue.filter((value) => !["number", "string", "bigint"].includes(typeof value));

const PROMPT = wavFile(noise(100));
const entry = fc.record({
  wav: ownFile(PROMPT, PROMPT, tempPath()),
  start: number,
  stop: number,
  loop: number,
});
const soup = mostly(
  fc.record({ files: mostly(fc.array(mostly(entry), { maxLength: 3 })), loop: flag, interupt: flag }),
);
const recording = mostly(
  fc.record(
    {
      file: ownFile(tempPath(), tempPath(), tempPath("nul\0"), tempPath("long".repeat(2000)), ""),
      numchannels: word(1, 2),
      direction: word("in", "out", "both"),
      startabovepower: number,
      finishbelowpower: number,
      poweraveragepackets: number,
      minduration: number,
      maxduration: number,
      pause: flag,
      finish: flag,
    },
    { requiredKeys: ["file"] },
  ),
);
const direction = some({ send: flag, recv: flag });
const SETTINGS = {
  gain: word(-60, 0, 0.5, 20),
  mute: flag,
  gate: fc.oneof(flag, number),
  speech: fc.oneof(flag, number),
  inbanddtmf: word(true, false, "detect", "send"),
  hidedtmf: flag,
};
const streamOptions = some({
  direction: word("in", "out", "both"),
  format: word("l16", "l16", "pcmu", "pcma", "g722", "ilbc"),
  samplerate: word(8000, 16000, 22050, 48000),
  numchannels: word(1, 2),
  to: word("self", "others", "all"),
});

function remoteFor(peer) {
  const { address, port } = peer.remote;
  return some({
    address: mostly(fc.constant(address), notAnAddress),
    port: fc.oneof(fc.constant(port), fc.constantFrom(port, 0, -1, 65536, NaN), notAPort),
    codec: word(0, 8, 9, 97, "opus", "iLBC"),
    pt: word(96, 97, 101, 111),
    ptime: word(10, 20, 30, 40, 50, 60),
    ilbcmode: word(20, 30),
    opus: some({ bitrate: word(6000, 128000), complexity: word(0, 10), fec: flag }),
    comfortnoise: flag,
    rfc2833pt: number,
    rtcpmux: flag,
  });
}

/** Makes a call, which may refuse its argument but must fail in no other way. */
async function attempt(call) {
  try {
    return await call();
  } catch (error) {
    if (!(error instanceof TypeError || error instanceof RangeError)) throw error;
    // These are JavaScript's own words for a fault that no check caught.
    expect(error.message).to.not.match(/Cannot (read|convert|destructure|mix)|is not (a function|iterable)/);
    return undefined;
  }
}

/** Uses a stream for a few ticks. Too many at once is an error of the stream's. */
function exercise(stream) {
  stream.on("error", () => {});
  if (stream.writable) stream.write(bytesOf(noise(100)).subarray(1));
  setTimeout(() => stream.destroy(), 50);
}

describe("garbage options harm neither another call nor", () => {
  useEngine();

  it("the engine, when opening", () =>
    besideACall(async () => {
      const { peer } = await openLeg();
      const params = some({
        id: mostly(fc.string()),
        remote: remoteFor(peer),
        local: some({ icepwd: mostly(fc.string()) }),
        direction,
        rfc2833pt: number,
        dscp: number,
        markers: flag,
        dtmfduration: word("fixed", "source"),
        ...SETTINGS,
      });
      let opened = 0;
      await forAll([params], 300, async (value) => {
        const channel = await attempt(() => openChannel([value]));
        if (channel?.close()) opened++;
        await sleep(1);
      });
      expect(opened).to.be.above(30);
    }));

  it("the channel that is given them", () =>
    besideACall(async () => {
      const [leg, other] = [await openLeg(), await openLeg()];
      hum([leg], [700]);
      const calls = {
        remote: remoteFor(leg.peer),
        direction,
        play: soup,
        record: recording,
        playrecord: mostly(
          fc.record({
            soup,
            record: recording,
            interrupt: flag,
            concurrent: flag,
            bargeinpower: number,
            bargeinpoweraveragepackets: number,
          }),
        ),
        configure: some({ ...SETTINGS, coach: word(false) }),
        createReadStream: streamOptions,
        createWriteStream: streamOptions,
        dtmf: mostly(fc.string()),
        mix: mostly(fc.constant(other)).map((value) => (value === other ? other.channel : value)),
        ...Object.fromEntries(
          ["echo", "unmix", "stopplay", "pauseplay", "resumeplay"].map((m) => [m, anyValue]),
        ),
      };
      const anyCall = fc.oneof(
        ...Object.entries(calls).map(([name, arg]) => fc.tuple(fc.constant(name), arg)),
      );

      const accepted = new Set();
      await forAll([anyCall], 2000, async ([name, argument]) => {
        const result = await attempt(() => leg.channel[name](argument));
        if (result instanceof Stream) exercise(result);
        else expect(result).to.be.oneOf([true, false, undefined]);
        if (result) accepted.add(name);
        await sleep(1);
      });
      expect([...accepted, either("dtmf", "remote")]).to.have.members(Object.keys(calls));
      for (const each of [leg, other]) expect((await each.close()).reason).to.equal("requested");
    }));

  it("a channel given a soup or digits of absurd length", () =>
    besideACall(async () => {
      const leg = await openLeg();
      const files = Array(2000).fill({ wav: PROMPT, start: 100, loop: 2 ** 31 });
      expect(leg.channel.play({ files, loop: true })).to.equal(true);
      await leg.event("play end completed");

      await leg.channel.dtmf("1".repeat(100_000));
      await leg.peer.waitFor(14, "dtmf");
      expect((await leg.close()).reason).to.equal("requested");
    }));
});

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { noise } = require("../support/audio");
const { ENGINE_DEFAULTS, useEngine } = require("../support/engine");
const { rejection } = require("../support/errors");
const { tempPath } = require("../support/files");
const { openChannel, openLeg } = require("../support/leg");
const { describeChecks, thrownBy, under } = require("../support/option-checks");
const { wavFile } = require("../support/wav");

const PROMPT = wavFile(noise(100));
const REMOTE_TYPES = {
  codec: "number or string",
  pt: "number",
  ptime: "number",
  ilbcmode: "number",
  ilbcpt: "number",
  opus: "object",
  ...under("opus", { bitrate: "number", complexity: "number", fec: "boolean" }),
  comfortnoise: "boolean",
  rfc2833pt: "number",
  rtcpmux: "boolean",
};
const REMOTE_RANGES = {
  codec: [-1, 3, 18, 0.5, 256, 2 ** 32, "g729", "constructor"],
  pt: [-1, 128, 96.5],
  ptime: [0, 5, 70, NaN],
  ilbcmode: [0, 25, 40],
  ilbcpt: [-1, 128],
  "opus.bitrate": [5999, 128001],
  "opus.complexity": [-1, 11],
  rfc2833pt: [-1, 128],
};
const SETTING_TYPES = {
  gain: "number",
  mute: "boolean",
  gate: "boolean or number",
  speech: "boolean or number",
  inbanddtmf: "boolean or string",
  hidedtmf: "boolean",
};
const SETTING_RANGES = { gain: [-61, 21, NaN], gate: [-1, NaN], speech: [-1, NaN], inbanddtmf: ["both"] };
const DIRECTION_TYPES = { send: "boolean", recv: "boolean" };
const SOUP_TYPES = {
  interrupt: "boolean",
  interupt: "boolean",
  to: "string",
  "files.0.start": "number",
  "files.0.stop": "number",
};
const RECORD_TYPES = {
  numchannels: "number",
  direction: "string",
  startabovepower: "number",
  finishbelowpower: "number",
  poweraveragepackets: "number",
  minduration: "number",
  maxduration: "number",
  pause: "boolean",
  finish: "boolean",
};

describe("the options of run", () => {
  afterEach(() => projectrtp.shutdown());

  describeChecks({
    valid: () => ({ ...ENGINE_DEFAULTS }),
    types: {
      ports: "object",
      "ports.start": "number",
      "ports.end": "number",
      workers: "number",
      io: "string",
      bind: "string",
      dscp: "number",
    },
    ranges: {
      "ports.start": [-2, 70000, 10000.5],
      "ports.end": [70000],
      workers: [0, 1.5, 1e9],
      io: ["epoll"],
      bind: ["localhost"],
      dscp: [-1, 64],
    },
    failure: (options) => thrownBy(() => projectrtp.run(options)),
    succeed: async (options) => {
      projectrtp.run(options);
      expect(projectrtp.stats().channel.available).to.equal(5000);
      await projectrtp.shutdown();
    },
  });
});

describe("the options of", () => {
  useEngine();
  let leg;
  beforeEach(async () => (leg = await openLeg()));

  const method = (name) => ({
    failure: (options) => thrownBy(() => leg.channel[name](options)),
    succeed: (options) => expect(leg.channel[name](options)).to.equal(true),
  });

  describe("openchannel", () => {
    describeChecks({
      valid: () => ({ remote: leg.peer.remote }),
      types: {
        id: "string",
        remote: "object",
        ...under("remote", REMOTE_TYPES),
        direction: "object",
        ...under("direction", DIRECTION_TYPES),
        local: "object",
        "local.icepwd": "string",
        rfc2833pt: "number",
        dscp: "number",
        markers: "boolean",
        dtmfduration: "string",
        ...SETTING_TYPES,
      },
      ranges: {
        ...under("remote", REMOTE_RANGES),
        ...SETTING_RANGES,
        dscp: [-1, 64, NaN],
        dtmfduration: ["long"],
      },
      failure: (options) => rejection(openChannel([options])),
      succeed: async (options) => expect((await openChannel([options])).close()).to.equal(true),
    });

    it("rejects params that are not an object, and a callback that is not a function", async () => {
      for (const args of [["options"], [7], [{}, "callback"]]) {
        expect(await rejection(openChannel(args))).to.be.instanceOf(TypeError);
      }
    });
  });

  describe("remote", () => {
    describeChecks({
      valid: () => leg.peer.remote,
      types: REMOTE_TYPES,
      ranges: REMOTE_RANGES,
      ...method("remote"),
    });

    it("returns false for a bad address or port", () => {
      const faults = {
        address: [undefined, null, "", "localhost", "127.0.0", "127.0.0.1:80", "127.0.0.1\0", 7, {}],
        port: [undefined, null, 0, -1, 65536, 0.5, NaN, "port", {}],
      };
      for (const [key, values] of Object.entries(faults)) {
        for (const value of values) {
          expect(leg.channel.remote({ ...leg.peer.remote, [key]: value }), `${key} ${value}`).to.equal(false);
        }
      }
      expect(leg.channel.remote()).to.equal(false);
    });
  });

  describe("direction", () => {
    describeChecks({ valid: () => ({}), types: DIRECTION_TYPES, ranges: {}, ...method("direction") });
  });

  describe("play", () => {
    describeChecks({
      valid: () => ({ files: [{ wav: PROMPT }] }),
      types: SOUP_TYPES,
      ranges: { "files.0.start": [-1, NaN], "files.0.stop": [-1], to: ["both"] },
      ...method("play"),
    });
  });

  describe("record", () => {
    describeChecks({
      valid: () => ({ file: tempPath() }),
      types: RECORD_TYPES,
      ranges: {
        numchannels: [0, 3],
        direction: ["left"],
        startabovepower: [-1, NaN],
        finishbelowpower: [-1],
        poweraveragepackets: [-1],
        minduration: [-1],
        maxduration: [-1, NaN],
      },
      ...method("record"),
    });

    it("names file in a TypeError if it is not text", () => {
      expect(() => leg.channel.record({ file: 7 })).to.throw(TypeError, "file");
    });
  });

  describe("playrecord", () => {
    describeChecks({
      valid: () => ({ soup: { files: [{ wav: PROMPT }] }, record: { file: tempPath() } }),
      types: {
        interrupt: "boolean",
        concurrent: "boolean",
        bargeinpower: "number",
        bargeinpoweraveragepackets: "number",
        "soup.files.0.start": "number",
        "record.maxduration": "number",
      },
      ranges: { bargeinpower: [-1], bargeinpoweraveragepackets: [-1], "record.numchannels": [3] },
      ...method("playrecord"),
    });

    it("changes nothing when it throws", async () => {
      const soup = { files: [{ wav: PROMPT }], loop: true };
      leg.channel.play(soup);
      expect(() => leg.channel.playrecord({ soup, record: { file: tempPath(), pause: 1 } })).to.throw(
        TypeError,
      );
      await leg.close();
      expect(leg.log).to.deep.equal(["play start", "play end channelclosed", "close requested"]);
    });
  });

  describe("configure", () => {
    describeChecks({
      valid: () => ({}),
      types: SETTING_TYPES,
      ranges: SETTING_RANGES,
      ...method("configure"),
    });

    it("names coach in a TypeError for anything but a channel or false", () => {
      for (const coach of [true, 7, "channel", {}, { uuid: leg.channel.uuid }]) {
        expect(() => leg.channel.configure({ coach })).to.throw(TypeError, "coach");
      }
    });
  });

  const stream = (name) => ({
    valid: () => ({}),
    failure: method(name).failure,
    succeed: (options) => leg.channel[name](options).destroy(),
  });

  describe("createReadStream", () => {
    describeChecks({
      types: { direction: "string", format: "string", samplerate: "number", numchannels: "number" },
      ranges: {
        direction: ["left"],
        format: ["opus"],
        samplerate: [0, 22050, 44100, NaN],
        numchannels: [0, 3],
      },
      ...stream("createReadStream"),
    });
  });

  describe("createWriteStream", () => {
    describeChecks({
      types: { format: "string", samplerate: "number", numchannels: "number", to: "string" },
      ranges: { format: ["g722", "ilbc"], samplerate: [0, 11025, 96000], numchannels: [0, 3], to: ["both"] },
      ...stream("createWriteStream"),
    });

    it("changes nothing when it throws", async () => {
      leg.channel.play({ files: [{ wav: PROMPT }], loop: true });
      expect(() => leg.channel.createWriteStream({ numchannels: 3 })).to.throw(RangeError);
      await leg.close();
      expect(leg.log).to.deep.equal(["play start", "play end channelclosed", "close requested"]);
    });
  });

  describe("dtmf", () => {
    it("rejects with a TypeError naming digits if they are not text", async () => {
      for (const digits of [1, ["1"], {}]) {
        const error = await rejection(leg.channel.dtmf(digits));
        expect(error).to.be.instanceOf(TypeError);
        expect(error.message).to.include("digits");
      }
    });
  });

  describe("mix", () => {
    it("throws a TypeError for anything but a channel", () => {
      for (const other of [7, "channel", {}, { uuid: leg.channel.uuid }]) {
        expect(() => leg.channel.mix(other)).to.throw(TypeError);
      }
    });
  });
});

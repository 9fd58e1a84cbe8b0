const { on } = require("node:events");

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { noise } = require("../support/audio");
const { ENGINE_DEFAULTS, useEngine } = require("../support/engine");
const { rejection } = require("../support/errors");
const { openChannel, openLeg } = require("../support/leg");
const { describeChecks, thrownBy } = require("../support/option-checks");
const { portRanges } = require("../support/ports");
const { CM, GCM, SUITES, newKey } = require("../support/srtp");
const { soupOf } = require("../support/wav");

const hex = (bytes) => Array(bytes).fill("A1").join(":");
const DTLS = { fingerprint: { hash: hex(32) }, mode: "passive" };
const SOUP = soupOf(noise(20));
const [OURS, THEIRS] = [newKey(), newKey()];

const dtls = (changes) => ({ dtls: { ...DTLS, ...changes } });
const fingerprint = (value) => dtls({ fingerprint: value });
const theirs = (changes) => ({ srtp: { ...THEIRS, ...changes }, local: { srtp: OURS } });

/** By the word that the error must hold, the keys of `remote` that must be refused. */
const MISTAKES = {
  dtls: [{ dtls: true }, { dtls: "active" }, { dtls: {} }, { dtls: [] }, { ...theirs(), dtls: DTLS }],
  mode: [undefined, "", "actpass", "client", 1].map((mode) => dtls({ mode })),
  setup: ["actpass", "holdconn"].map((setup) => dtls({ mode: undefined, setup })),
  "dtls.id": [dtls({ id: 7 })],
  fingerprint: [
    ...[undefined, "", {}, { hash: "" }, { hash: 7 }, 7, true].map(fingerprint),
    ...[hex(31), hex(33), `${hex(31)}:G1`, `${hex(32)}:`, "sha-256", "sha-256 "].map(fingerprint),
    ...[`md5 ${hex(16)}`, `sha-1 ${hex(32)}`, `sha-512 ${hex(32)}`].map(fingerprint),
    fingerprint({ type: "md5", hash: hex(16) }),
  ],
  suite: [undefined, "", "NULL_HMAC_SHA1_80", "F8_128_HMAC_SHA1_80", "constructor", 1].map((suite) => {
    return theirs({ suite });
  }),
  key: [
    ...[undefined, "", 7, THEIRS.key.slice(4), `${THEIRS.key}AAAA`, newKey(GCM).key].map((key) =>
      theirs({ key }),
    ),
    theirs({ key: `${THEIRS.key.slice(0, -1)}!` }),
    theirs({ key: `inline:${THEIRS.key}|2^31|1:129` }),
  ],
  srtp: [
    { srtp: true },
    { srtp: THEIRS.key },
    { srtp: THEIRS },
    { srtp: THEIRS, local: { srtp: newKey(GCM) } },
    { srtp: THEIRS, local: { srtp: true } },
    theirs({ key: OURS.key }),
    theirs({ key: `inline:${OURS.key}|2^31` }),
    { srtp: THEIRS, local: { srtp: { ...OURS, key: `${OURS.key}|1:4` } } },
  ],
  ice: [{ ice: true }, { ice: "peer" }],
  ufrag: [{ ice: {} }, { ice: { ufrag: "" } }, { ice: { ufrag: 7 } }, { local: { iceufrag: 7 } }],
  icepwd: [{ local: { icepwd: 7 } }],
  rtcpport: [0, -1, 65536, 1.5, "5001"].map((rtcpport) => ({ rtcpport })),
};

function expectNamed(error, word, mistake) {
  expect(error.message, JSON.stringify(mistake)).to.include(word);
  for (const { key } of [OURS, THEIRS]) expect(error.stack).to.not.include(key.slice(8, 20));
}

/** The figures trail a call that has returned, but not the event of a later one. */
async function stateOf(channel) {
  channel.play(SOUP);
  for await (const [{ event }] of on(channel.em, "play")) if (event === "end") break;
  return channel.stats().security.state;
}

describe("the security options", () => {
  useEngine();
  let leg;
  beforeEach(async () => (leg = await openLeg()));

  for (const [word, mistakes] of Object.entries(MISTAKES)) {
    it(`of remote name a bad ${word}, never quote a key, and change nothing`, async () => {
      const [local, { available }] = [structuredClone(leg.channel.local), projectrtp.stats().channel];
      for (const mistake of mistakes) {
        const remote = { ...leg.peer.remote, ...mistake };
        expect(() => leg.channel.remote(remote), JSON.stringify(mistake)).to.throw(Error);
        const errors = [
          thrownBy(() => leg.channel.remote(remote)),
          await rejection(openChannel([{ remote }])),
        ];
        for (const error of errors) expectNamed(error, word, mistake);
      }
      expect(leg.channel.local).to.deep.equal(local);
      expect(await stateOf(leg.channel)).to.equal("plain");
      expect(projectrtp.stats().channel.available).to.equal(available);
    });
  }

  it("of remote take every suite, false, and null as absent", async () => {
    const stateAfter = (keys) => {
      expect(leg.channel.remote({ ...leg.peer.remote, ...keys })).to.equal(true);
      return stateOf(leg.channel);
    };
    for (const suite of Object.keys(SUITES)) {
      expect(await stateAfter({ srtp: newKey(suite), local: { srtp: newKey(suite) } })).to.equal("secure");
    }
    expect(await stateAfter({ srtp: null, dtls: null, ice: null, local: null })).to.equal("secure");
    expect(await stateAfter({ dtls: false, ice: false })).to.equal("secure");
    expect(await stateAfter({ dtls: DTLS, srtp: false })).to.equal("waiting");
    expect(await stateAfter({ srtp: false })).to.equal("waiting");
    expect(await stateAfter({ dtls: false })).to.equal("plain");
  });

  it("of remote refuse a new key of ours that the peer already sends with, or that is of another suite", () => {
    leg.channel.remote({ ...leg.peer.remote, ...theirs() });
    for (const srtp of [THEIRS, newKey(GCM)]) {
      expect(() => leg.channel.remote({ ...leg.peer.remote, local: { srtp } })).to.throw(Error, "srtp");
    }
    expect(leg.channel.local.srtp).to.deep.equal(OURS);
  });

  it("of an open are not dropped with a remote that has no address", async () => {
    for (const remote of [{ dtls: DTLS }, theirs()]) {
      const state = await openChannel([{ remote }]).then(stateOf, () => "refused");
      expect(state).to.be.oneOf(["refused", "waiting"]);
    }
  });

  it("of an open name a bad key of ours", async () => {
    for (const srtp of [
      OURS.key,
      7,
      { suite: "none" },
      { suite: GCM, key: OURS.key },
      { suite: CM, key: "" },
    ]) {
      expectNamed(await rejection(openChannel([{ local: { srtp } }])), "local.srtp", srtp);
    }
  });

  describe("of an open", () => {
    describeChecks({
      valid: () => ({}),
      types: { secure: "boolean", interface: "string", "local.iceufrag": "string" },
      ranges: {},
      failure: (options) => rejection(openChannel([options])),
      succeed: (options) => openChannel([options]),
    });
  });

  describe("of configure", () => {
    describeChecks({
      valid: () => ({}),
      types: { secure: "boolean" },
      ranges: {},
      failure: (options) => thrownBy(() => leg.channel.configure(options)),
      succeed: (options) => expect(leg.channel.configure(options)).to.equal(true),
    });
  });
});

describe("the interfaces of run", () => {
  afterEach(() => projectrtp.shutdown());

  it("are named in the error if they are bad", async () => {
    const ports = (await portRanges()).engine;
    const entries = ["127.0.0.2", {}, { bind: 7 }, { bind: "localhost" }, { bind: "127.0.0.2", address: 7 }];
    for (const interfaces of ["eth0", [], ...entries.map((inside) => ({ inside }))]) {
      const error = thrownBy(() => projectrtp.run({ ...ENGINE_DEFAULTS, ports, interfaces }));
      expect(error.message, JSON.stringify(interfaces)).to.include("interfaces");
    }
  });
});

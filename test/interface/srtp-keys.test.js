const { expect } = require("chai");

const { noise } = require("../support/audio");
const { cleanUp } = require("../support/cleanup");
const { describeTogether, useEngine } = require("../support/engine");
const { mix, openChannel, openLeg } = require("../support/leg");
const { distinct, expectGapless, expectPayloads } = require("../support/packets");
const { REMOTE, refusalOf } = require("../support/remote");
const { CM, GCM, SUITES, Srtp, inEach, newKey } = require("../support/srtp");
const { settle, sleep, until } = require("../support/wait");
const { soupOf } = require("../support/wav");
const { Wire } = require("../support/wire");
const wired = require("../support/wired-leg");

const { applied, echoing, expectCarried, expectMuteToTheEnd, openSecure, openWired, signal, statsWhen } =
  wired;

/** A channel that could report would have done so by now. */
const FIRST_REPORT_MS = 3200;

const securityOf = async ({ channel }) => (await channel.stats()).security;

async function wrappedLeg(suite) {
  const leg = await echoing(openSecure({ suite }));
  leg.peer.stream.sequence = 65530;
  await expectCarried(leg.peer);
  return leg;
}

async function expectNothingRefused(leg) {
  expect(await securityOf(leg)).to.include({ state: "secure", unauthentic: 0, replayed: 0 });
  expectGapless(leg.peer.packets);
}

/** Gives a leg that had none a pair of keys. */
async function giveKeys(leg, suite) {
  const [theirs, ours] = [newKey(suite), newKey(suite)];
  await signal(leg, { srtp: theirs, local: { srtp: ours } });
  await until(() => leg.channel.local.srtp?.key === ours.key, "local to show the new key");
  Object.assign(leg.peer, { outbound: new Srtp(theirs), inbound: new Srtp(ours) });
}

async function expectNoPlainRtp(leg) {
  leg.channel.play({ ...soupOf(noise(100)), loop: true });
  await leg.peer.say(noise(100));
  await leg.peer.press("1");
  await sleep(FIRST_REPORT_MS);
  expect(await securityOf(leg)).to.deep.equal({ state: "waiting", unauthentic: leg.peer.sent, replayed: 0 });
  expect(leg.digits).to.equal("");
  await expectMuteToTheEnd(leg);
}

describeTogether("SDES keys", 20_000, {
  async "are generated for each suite, at its length and never twice"() {
    const keys = [];
    for (const srtp of [true, true, ...Object.keys(SUITES).map((suite) => ({ suite }))]) {
      const { suite, key } = (await openChannel([{ local: { srtp } }])).local.srtp;
      expect(suite).to.equal(srtp.suite ?? CM);
      expect(Buffer.from(key, "base64")).to.have.length(SUITES[suite].keyBytes + SUITES[suite].saltBytes);
      keys.push(key);
    }
    expect(distinct(keys)).to.deep.equal(keys);
  },

  async "are awaited in silence once ours has been asked for"() {
    await expectNoPlainRtp(await openWired({ local: { srtp: true } }));
  },

  async "are awaited in silence on a channel opened as secure"() {
    await expectNoPlainRtp(await openWired({ secure: true }));
  },

  async "can come in the answer to an offer that had ours"() {
    const leg = await echoing(openWired({ local: { srtp: { suite: GCM } } }));
    const key = newKey(GCM);
    Object.assign(leg.peer, { outbound: new Srtp(key), inbound: new Srtp(leg.channel.local.srtp) });
    await leg.peer.say(noise(100));
    await statsWhen(leg, ({ security }) => security.unauthentic === 5);
    await signal(leg, { srtp: key });
    await expectCarried(leg.peer);
  },

  async "can be added to a plain call, and taken away"() {
    const leg = await echoing(openWired());
    await expectCarried(leg.peer);
    expect(await securityOf(leg)).to.deep.equal({ state: "plain", unauthentic: 0, replayed: 0 });
    await giveKeys(leg);
    await expectCarried(leg.peer);
    await signal(leg, { srtp: false });
    leg.peer.outbound = leg.peer.inbound = undefined;
    await expectCarried(leg.peer);
    expect((await securityOf(leg)).state).to.equal("plain");
  },

  async "leave a channel that was opened with one mute when they are taken away"() {
    const leg = await openSecure();
    await signal(leg, { srtp: false });
    leg.channel.play(soupOf(noise(100)));
    await leg.event("play start");
    await settle();
    expect((await securityOf(leg)).state).to.equal("waiting");
    expect((await leg.close()).stats.out.count).to.equal(0);
  },

  async "are demanded and waived in mid-call by the secure setting"() {
    const leg = await echoing(openWired());
    await expectCarried(leg.peer);
    await applied(leg, "configure", { secure: true });
    await leg.peer.say(noise(100));
    await statsWhen(leg, ({ security }) => security.state === "waiting" && security.unauthentic === 5);
    await applied(leg, "configure", { secure: false });
    await expectCarried(leg.peer);
    await applied(leg, "configure", { secure: true });
    await giveKeys(leg);
    await expectCarried(leg.peer);
    expect(leg.peer.wire.of("rtp")).to.have.length(30);
  },

  ...inEach([CM, GCM], "are kept, with their state, by re-offers after a wrap", async (suite) => {
    const leg = await wrappedLeg(suite);
    const same = { srtp: leg.key, local: { srtp: leg.channel.local.srtp } };
    const reoffers = async () => {
      for (const keys of [same, {}, { srtp: { suite, key: `inline:${leg.key.key}|2^31` } }]) {
        await sleep(100);
        await signal(leg, keys);
      }
    };
    await Promise.all([expectCarried(leg.peer, leg.peer, 600), reoffers()]);
    await expectCarried(leg.peer);
    await expectNothingRefused(leg);
  }),

  ...inEach([CM, GCM], "change after a wrap, for a peer that keeps its rollover counter", async (suite) => {
    const [leg, key] = [await wrappedLeg(suite), newKey(suite)];
    await signal(leg, { srtp: key });
    leg.peer.outbound = Object.assign(new Srtp(key), { highest: leg.peer.outbound.highest });
    await expectCarried(leg.peer);
    await expectNothingRefused(leg);
  }),

  ...inEach([CM, GCM], "change after a wrap, for a peer that zeroes its rollover counter", async (suite) => {
    const [leg, key] = [await wrappedLeg(suite), newKey(suite)];
    await signal(leg, { srtp: key });
    leg.peer.outbound = new Srtp(key);
    await expectCarried(leg.peer);
    await expectNothingRefused(leg);
  }),

  ...inEach([CM, GCM], "decrypt packets that are out of order across a wrap", async (suite) => {
    const leg = await openSecure({ suite });
    const listener = await openLeg();
    await mix(leg, listener);
    leg.peer.stream.sequence = 65533;
    const sent = leg.peer.packetize(noise(120));
    const [datagrams, order] = [leg.peer.protect(sent), [0, 2, 3, 4, 1, 5]];
    for (const i of order) leg.peer.wire.send(datagrams[i]);
    const received = await listener.peer.waitFor(6);
    expectPayloads(
      received,
      order.map((i) => sent[i]),
    );
    await expectCarried(leg.peer, listener.peer);
    expect(await securityOf(leg)).to.include({ unauthentic: 0, replayed: 0 });
  }),

  async "change suite both ways, for reports too"() {
    const leg = await echoing(openSecure());
    await expectCarried(leg.peer);
    await giveKeys(leg, "AEAD_AES_256_GCM");
    await expectCarried(leg.peer);
    expect((await securityOf(leg)).suite).to.equal("AEAD_AES_256_GCM");
    await expectNothingRefused(leg);
    leg.peer.sendBlock({ ssrc: leg.channel.local.ssrc, lost: 2 });
    await statsWhen(leg, ({ rtcp }) => rtcp.out.cumulativelost === 2);
  },

  async "stay as they were, with all else, when a re-offer is refused"() {
    const [leg, elsewhere] = [await echoing(openSecure()), await Wire.open()];
    const ours = { ...leg.channel.local.srtp };
    const remote = { ...elsewhere.endpoint, srtp: newKey(GCM), local: { srtp: newKey(CM) } };
    if (REMOTE) {
      leg.channel.remote(remote);
      expect(await refusalOf(leg, "remote")).to.include("srtp");
    } else expect(() => leg.channel.remote(remote)).to.throw(Error, "srtp");
    await expectCarried(leg.peer);
    await until(() => leg.channel.local.srtp.key === ours.key, "local to show the key in use");
    expect(elsewhere.datagrams).to.be.empty;
  },
});

describe("the streams that we originate", () => {
  useEngine();

  // A peer that misses the first packets of a stream must still guess its rollover counter.
  it("start from 2 to 32767, far from a wrap", async () => {
    const [soup, firsts] = [soupOf(noise(20)), []];
    while (firsts.length < 1000) {
      const wire = await Wire.open();
      const params = { local: { srtp: true }, remote: { ...wire.endpoint, srtp: newKey() } };
      const channels = await Promise.all(Array.from({ length: 100 }, () => openChannel([params])));
      for (const channel of channels) channel.play(soup);
      firsts.push(...(await wire.waitFor(100, "rtp")).map(({ raw }) => raw.readUInt16BE(2)));
      await Promise.all(channels.map((channel) => channel.close()));
      await cleanUp();
    }
    expect(firsts.filter((sequence) => sequence < 2 || sequence > 32767)).to.be.empty;
    expect(distinct(firsts).length).to.be.above(900);
  });

  it("count their rollover, and keep it through re-offers that keep our key", async () => {
    const [source, leg] = [await openWired(), await openSecure()];
    await mix(source, leg);
    await expectCarried(source.peer, leg.peer, 20);
    const { wire, inbound, packets } = leg.peer;
    const [{ ssrc, sequence }, decrypt, payload] = [packets[0], wire.onDatagram, Buffer.alloc(160)];

    // Decrypting them all would only cost time. Each batch waits for the last, so none overflows a socket.
    for (let left = 65536 - sequence; left > 0; left -= 64) {
      await new Promise((resolve) => {
        let due = 64;
        wire.onDatagram = ({ kind }) => kind === "rtp" && --due === 0 && resolve();
        source.peer.send(source.peer.wrap(Array(due).fill(payload)));
      });
    }
    wire.onDatagram = decrypt;
    inbound.highest.set(ssrc, 65536);

    await expectCarried(source.peer, leg.peer, 60);
    for (const keys of [{ srtp: leg.key, local: { srtp: leg.channel.local.srtp } }, { srtp: newKey() }]) {
      await signal(leg, keys);
      await expectCarried(source.peer, leg.peer, 60);
    }
  });
});

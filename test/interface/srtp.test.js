const { expect } = require("chai");

const { G722, PCMA, RtpStream, serializeRtp } = require("../../examples/phone");
const { expectFrames, expectMixMinus, expectSamples, expectToHear, hum, noise } = require("../support/audio");
const { describeTogether } = require("../support/engine");
const { mix, openLeg } = require("../support/leg");
const { distinct, expectOneStream, expectPayloads, expectStandardPress } = require("../support/packets");
const { record } = require("../support/recording");
const { CM, GCM, SUITES, Srtp, inEach, newKey } = require("../support/srtp");
const { soupOf } = require("../support/wav");
const wired = require("../support/wired-leg");

const { echoing, expectCarried, openSecure, signal, statsWhen } = wired;

function dressed(packet, { csrcs = 0, extension, padding = 0 }) {
  const header = serializeRtp(packet).subarray(0, 12);
  header[0] |= csrcs | (extension ? 0x10 : 0) | (padding ? 0x20 : 0);
  const [sources, tail] = [Buffer.alloc(4 * csrcs, 0xcc), Buffer.alloc(padding, padding)];
  return Buffer.concat([header, sources, Buffer.from(extension ?? "", "hex"), packet.payload, tail]);
}

describeTogether("SRTP with SDES keys", 20_000, {
  ...inEach(Object.keys(SUITES), "carries audio, digits and reports both ways", async (suite) => {
    const leg = await echoing(openSecure({ suite }));
    const { channel, peer } = leg;
    const sent = await expectCarried(peer);
    await peer.press("5");
    channel.dtmf("#");
    expectStandardPress(await peer.waitFor(14, "dtmf"), "#");
    await leg.event("telephone-event 5");
    expectOneStream(leg);
    const datagrams = peer.wire.of("rtp").slice(0, sent.length);
    expect(distinct(datagrams.map(({ raw }) => raw.length))).to.deep.equal([172 + SUITES[suite].tagBytes]);

    peer.sendBlock({ ssrc: channel.local.ssrc, lost: 3 });
    const { security } = await statsWhen(leg, ({ rtcp }) => rtcp.out.cumulativelost === 3);
    expect(security).to.deep.equal({ state: "secure", suite, unauthentic: 0, replayed: 0 });
    await leg.close();
    expect((await peer.reportWith("BYE")).sender).to.include({ packets: 24, octets: 10 * 160 + 14 * 4 });
  }),

  ...inEach([CM, GCM], "finds the audio among CSRCs, header extensions and padding", async (suite) => {
    const { peer } = await echoing(openSecure({ suite }));
    const shapes = [
      { csrcs: 1 },
      { csrcs: 15 },
      { extension: "bede0001107f0000" },
      { extension: "100000020103aabbcc000000" },
      { extension: "bede0000" },
      { padding: 1 },
      { padding: 255 },
      { csrcs: 2, extension: "bede0001107f0000", padding: 4 },
    ];
    const sent = peer.packetize(noise(20 * shapes.length));
    await peer.pace(sent.map((packet, i) => dressed(packet, shapes[i])));
    expectPayloads(await peer.waitFor(sent.length), sent);
  }),

  ...inEach([CM, GCM], "takes a key as SDP gives it, and expects its MKI", async (suite) => {
    const leg = await echoing(openSecure({ suite }));
    const { channel, peer } = leg;
    for (const [lost, [parameters, mki]] of [
      ["|2^31", ""],
      ["|2^20|1:4", "00000001"],
      ["|258:2", "0102"],
      ["|1048576|7:1", "07"],
    ].entries()) {
      const key = newKey(suite);
      await signal(leg, { srtp: { suite, key: `inline:${key.key}${parameters}` } });
      peer.outbound = new Srtp(key, Buffer.from(mki, "hex"));
      await expectCarried(peer, peer, 100);
      peer.sendBlock({ ssrc: channel.local.ssrc, lost: lost + 1 });
      await statsWhen(leg, ({ rtcp }) => rtcp.out.cumulativelost === lost + 1);
    }
    expect((await channel.stats()).security).to.include({ unauthentic: 0, replayed: 0 });
  }),

  ...inEach([CM, GCM], "follows a new SSRC, whose rollover counter starts at 0", async (suite) => {
    const leg = await echoing(openSecure({ suite }));
    for (const sequence of [65530, 40000, 3]) {
      leg.peer.stream = Object.assign(new RtpStream(), { sequence });
      await expectCarried(leg.peer);
    }
    expect((await leg.channel.stats()).security).to.include({ unauthentic: 0, replayed: 0 });
  }),

  ...inEach([CM, GCM], "carries the longest packets that fit a 1500-byte datagram", async (suite) => {
    const { peer } = await echoing(openSecure({ suite }));
    const sent = peer.wrap([1, 2, 3].map((byte) => Buffer.alloc(1488 - SUITES[suite].tagBytes, byte)));
    await peer.pace(sent, 185);
    expectPayloads(await peer.waitFor(sent.length), sent);
  }),

  async "protects a prompt before anything is received, and records in the clear"() {
    const leg = await openSecure();
    const recording = await record(leg, { direction: "in", numchannels: 1 });
    leg.channel.play(soupOf(noise(200, 1)));
    await leg.peer.waitFor(10);
    expectSamples(leg.peer.heard, noise(200, 1));
    await leg.peer.say(noise(200, 2));
    expectFrames((await recording.finish()).left, noise(200, 2));
  },

  async "is bridged to a plain phone, with audio and digits both ways"() {
    const legs = [await openSecure(), await openLeg()];
    await mix(...legs);
    for (const [from, to] of [legs, legs.toReversed()]) await expectCarried(from.peer, to.peer);
    for (const [from, to] of [legs, legs.toReversed()]) {
      await from.peer.press("8");
      expectStandardPress(await to.peer.waitFor(14, "dtmf"), "8");
    }
  },

  async "is bridged to another suite, and keeps its state when the mix moves it"() {
    const legs = [await openSecure({ suite: "AES_CM_128_HMAC_SHA1_32" }), await openSecure({ suite: GCM })];
    for (const leg of legs) {
      leg.peer.stream.sequence = 65533;
      await leg.peer.say(noise(100));
      await leg.counted();
    }
    await mix(...legs);
    for (const [from, to] of [legs, legs.toReversed()]) await expectCarried(from.peer, to.peer);
  },

  async "shares a conference with other suites, codecs and a plain phone"() {
    const legs = [
      await openSecure(),
      await openSecure({ suite: "AEAD_AES_256_GCM", codec: G722 }),
      await openLeg({ codec: PCMA }),
    ];
    for (const leg of legs.slice(1)) await mix(legs[0], leg);
    hum(legs, [440, 700, 1200]);
    await expectMixMinus(legs, [440, 700, 1200]);
    for (const { peer } of legs) peer.hush();
  },

  async "gives silent members of a conference the same audio, each under its own key"() {
    const [talker, ...listeners] = [await openLeg(), await openSecure(), await openSecure(), await openLeg()];
    for (const leg of listeners) await mix(talker, leg);
    hum([talker], [700]);
    await Promise.all(listeners.map((leg) => expectToHear(leg, [700])));
    talker.peer.hush();
  },
});

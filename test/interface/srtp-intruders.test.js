const { expect } = require("chai");

const { RtpStream, join, serializeRtp } = require("../../examples/phone");
const { expectFrames, noise, peak } = require("../support/audio");
const { describeTogether } = require("../support/engine");
const { mix, openLeg } = require("../support/leg");
const { allSent, expectPayloads } = require("../support/packets");
const { record } = require("../support/recording");
const { report } = require("../support/rtcp");
const { CM, GCM, SUITES, Srtp, inEach, newKey } = require("../support/srtp");
const { sleep } = require("../support/wait");
const { soupOf } = require("../support/wav");
const { Wire } = require("../support/wire");
const wired = require("../support/wired-leg");

const { WiredPeer, echoing, expectCarried, freshNoise, openSecure, signal, statsWhen } = wired;

/** Longer than a channel holds on to a source that has gone quiet. */
const QUIET_MS = 2000;

const refused = ({ security }) => security.unauthentic + security.replayed;

/** Resolves with `security` once it has counted so many refusals. */
async function refusals(leg, count) {
  return (await statsWhen(leg, (stats) => refused(stats) >= count)).security;
}

function flipped(datagram, at) {
  return datagram.map((byte, i) => (i === at ? byte ^ 1 : byte));
}

/** Loud audio and a digit, numbered as the peer's next packets will be. */
function impersonation(peer) {
  const genuine = peer.stream;
  peer.stream = Object.assign(new RtpStream(), genuine);
  const packets = [...peer.packetize(new Int16Array(800).fill(30000)), ...peer.keyPress("9")];
  peer.stream = genuine;
  return packets.map(serializeRtp);
}

/** `forge` turns a plain packet into what the intruder sends, from its own port and from the peer's. */
async function expectKeptOut(suite, forge) {
  const [leg, listener] = [await openSecure({ suite }), await openLeg()];
  const intruder = (await Wire.open()).aimAt(leg.channel);
  const recording = await record(leg, { direction: "in", numchannels: 1 });
  await mix(leg, listener);

  const [said, sent] = [[noise(200, 1), noise(200, 2)], []];
  let forged = 0;
  for (const audio of said) {
    for (const packet of impersonation(leg.peer)) {
      for (const wire of [intruder, leg.peer.wire]) wire.send(forge(packet, leg));
      forged += 2;
    }
    await refusals(leg, forged);
    await expectCarried(listener.peer, leg.peer, 100);
    sent.push(...(await leg.peer.say(audio)));
  }

  const { left: samples } = await recording.finish();
  expectFrames(samples, join(said));
  expect(peak(samples), "the recording's peak").to.be.below(20000);
  const stats = await leg.counted();
  expect(stats.security).to.include({ unauthentic: forged, replayed: 0 });
  expect(stats.in).to.include({ count: sent.length, skip: 0 });
  expectPayloads(await allSent(listener), sent);
  expect(leg.digits).to.equal("");
  expect(intruder.datagrams).to.be.empty;
}

describeTogether("a leg with SRTP", 20_000, {
  ...inEach([CM, GCM], "does not hear, record, obey or follow plain RTP", (suite) => {
    return expectKeptOut(suite, (packet) => packet);
  }),

  ...inEach([CM, GCM], "does not hear, record, obey or follow another key", (suite) => {
    const other = new Srtp(newKey(suite));
    return expectKeptOut(suite, (packet) => other.protect(packet));
  }),

  ...inEach(Object.keys(SUITES), "refuses a packet changed in any byte, or cut short", async (suite) => {
    const leg = await echoing(openSecure({ suite }));
    const { peer } = leg;
    const sent = peer.wrap([Buffer.alloc(16, 1), Buffer.alloc(16, 2)]);
    const datagrams = peer.protect(sent);
    const [first] = datagrams;
    const cuts = [1, 4, SUITES[suite].tagBytes].map((bytes) => first.subarray(0, -bytes));
    const damaged = [...[...first.keys()].map((at) => flipped(first, at)), ...cuts];
    for (const datagram of [...damaged, ...datagrams]) peer.wire.send(datagram);
    expectPayloads(await peer.waitFor(2), sent);
    expect(await refusals(leg, damaged.length)).to.include({ unauthentic: damaged.length, replayed: 0 });
  }),

  ...inEach([CM, GCM], "refuses a replay, even from a new port when the peer is quiet", async (suite) => {
    const leg = await echoing(openSecure({ suite }));
    const { channel, peer } = leg;
    const intruder = (await Wire.open()).aimAt(channel);
    const sent = peer.packetize(noise(200));
    const captured = peer.protect([...sent, ...peer.keyPress("4")]);
    for (const datagram of captured) peer.wire.send(datagram);
    await peer.waitFor(10);

    for (const datagram of captured) peer.wire.send(datagram);
    await refusals(leg, captured.length);
    await sleep(QUIET_MS);
    // A re-offer opens learning again, which must not let a replay in either.
    await signal(leg, { srtp: leg.key });
    for (const datagram of captured) intruder.send(datagram);
    expect(await refusals(leg, 2 * captured.length)).to.include({ unauthentic: 0 });

    channel.play(soupOf(noise(100, 2)));
    await leg.event("play end");
    expect(await allSent(leg)).to.have.length(15);
    expect(leg.digits).to.equal("4");
    expect(intruder.datagrams).to.be.empty;
  }),

  async "takes a packet that is 60 late, once, and refuses one too old to tell"() {
    const leg = await openSecure();
    const { peer } = leg;
    const datagrams = peer.protect(peer.packetize(noise(60)));
    peer.stream.sequence += 5000;
    const [late, ...rest] = peer.protect(peer.packetize(noise(61 * 20)));
    for (const datagram of [datagrams[0], datagrams[2], ...rest, late, late, datagrams[1]]) {
      peer.wire.send(datagram);
    }
    expect(await refusals(leg, 2)).to.include({ unauthentic: 0, replayed: 2 });
    expect((await leg.counted(63)).in.count).to.equal(63);
  },

  async "refuses a replay of a stream that the peer has left"() {
    const leg = await echoing(openSecure());
    const { peer } = leg;
    const captured = [];
    for (let streams = 1; streams <= 12; streams++) {
      peer.stream = new RtpStream();
      const datagrams = peer.protect(peer.packetize(freshNoise(60)));
      for (const datagram of datagrams) peer.wire.send(datagram);
      captured.push(...datagrams);
      await leg.counted(captured.length);
    }
    for (const datagram of captured) peer.wire.send(datagram);
    const stats = await statsWhen(leg, (now) => now.in.count + refused(now) >= 2 * captured.length);
    expect([stats.in.count, stats.security.replayed]).to.deep.equal([captured.length, captured.length]);
  },

  async "refuses a replay under a key that was withdrawn and given again"() {
    const leg = await openSecure();
    const captured = leg.peer.protect(leg.peer.packetize(noise(100)));
    for (const datagram of captured) leg.peer.wire.send(datagram);
    await leg.counted(5);
    for (const srtp of [false, leg.key]) await signal(leg, { srtp });
    for (const datagram of captured) leg.peer.wire.send(datagram);
    const stats = await statsWhen(leg, (now) => now.in.count + refused(now) >= 10);
    expect([stats.in.count, stats.security.replayed]).to.deep.equal([5, 5]);
  },

  async "refuses its own packets sent back"() {
    const leg = await openSecure();
    leg.channel.play(soupOf(noise(100)));
    for (const { raw } of await leg.peer.wire.waitFor(5, "rtp")) leg.peer.wire.send(raw);
    expect(await refusals(leg, 5)).to.include({ unauthentic: 5 });
    expect((await leg.close()).stats.in.count).to.equal(0);
  },

  async "keeps its rollover counter and window from forged sequence numbers"() {
    const leg = await echoing(openSecure());
    const { peer } = leg;
    await expectCarried(peer);
    const [packet] = impersonation(peer);
    for (let leap = 1; leap <= 8; leap++) {
      packet.writeUInt16BE((peer.stream.sequence + 30000 * leap) & 0xffff, 2);
      peer.wire.send(Buffer.concat([packet, Buffer.alloc(10)]));
    }
    await refusals(leg, 8);
    await expectCarried(peer);
  },

  async "follows the peer to a new port, once its packets come from there"() {
    const leg = await echoing(openSecure());
    await expectCarried(leg.peer);
    const { stream, outbound, inbound } = leg.peer;
    const moved = Object.assign(await WiredPeer.open(), { stream, outbound, inbound }).aimAt(leg.channel);
    await sleep(QUIET_MS);
    await expectCarried(moved);
  },

  ...inEach([CM, GCM], "takes no plain, forged or replayed report on either port", async (suite) => {
    const leg = await openSecure({ suite });
    const { channel, peer } = leg;
    const saying = (lost) => report(peer.stream.ssrc, [{ ssrc: channel.local.ssrc, lost }]);
    const lostIs = (lost) => statsWhen(leg, ({ rtcp }) => rtcp?.out.cumulativelost === lost);
    const earlier = peer.outbound.protectRtcp(saying(1));
    peer.wire.send(earlier, 1);
    await lostIs(1);
    peer.wire.send(peer.outbound.protectRtcp(saying(2), { encrypt: false }), 1);
    await lostIs(2);

    const unsent = peer.outbound.protectRtcp(saying(3));
    const other = Object.assign(new Srtp(newKey(suite)), { rtcpIndex: 50 });
    const forged = [other.protectRtcp(saying(4)), flipped(unsent, 15), flipped(unsent, unsent.length - 1)];
    for (const component of [0, 1]) {
      for (const datagram of [saying(5), ...forged, earlier]) peer.wire.send(datagram, component);
    }
    expect((await refusals(leg, 10)).replayed).to.be.at.least(2);
    expect((await channel.stats()).rtcp.out.cumulativelost).to.equal(2);
    peer.wire.send(unsent, 1);
    expect(refused(await lostIs(3))).to.equal(10);
  }),
});

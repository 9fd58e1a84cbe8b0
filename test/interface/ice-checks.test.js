const { expect } = require("chai");

const { noise } = require("../support/audio");
const { describeTogether } = require("../support/engine");
const { openChannel } = require("../support/leg");
const { distinct } = require("../support/packets");
const { USE_CANDIDATE, answerTo, attribute, check, credentials, stunMessage } = require("../support/stun");
const { settle } = require("../support/wait");
const { soupOf } = require("../support/wav");
const { Wire } = require("../support/wire");
const { WiredPeer, echoing, expectCarried, openSecure, openWired, signal } = require("../support/wired-leg");

const WITH_ICE = { remote: { ice: { ufrag: "peer" } } };

/** Each is like a good check but for one thing. */
function badChecks(good) {
  const message = (changes) => stunMessage({ ...good, nominate: true, ...changes });
  const flipped = (at) =>
    message().map((byte, i, { length }) => (i === (at + length) % length ? byte ^ 4 : byte));
  return {
    "another password": message({ password: "x".repeat(24) }),
    "an empty password": message({ password: "" }),
    "no signature": message({ password: undefined }),
    "a short signature": message({ password: undefined, extra: attribute(8, Buffer.alloc(4)) }),
    "no fingerprint": message({ fingerprint: false }),
    "a wrong fingerprint": flipped(-1),
    "a wrong cookie": flipped(4),
    "a wrong length": flipped(3),
    "an attribute that overruns": message({ extra: Buffer.from("0006fff0", "hex") }),
    "a cut attribute": message().subarray(0, 22),
    "a response": message({ type: "success" }),
    "an error": message({ type: "error" }),
    "an indication": message({ type: "indication" }),
  };
}

/** Expects no answer to any of `requests`, and no media for their sender. */
async function expectIgnored(leg, requests) {
  const stranger = (await Wire.open()).aimAt(leg.channel);
  for (const request of Object.values(requests)) for (const port of [0, 1]) stranger.send(request, port);
  await settle();
  expect(leg.security).to.be.empty;
  await check(leg.peer.wire, credentials(leg.channel));
  leg.channel.play(soupOf(noise(100)));
  await leg.peer.waitFor(5);
  expect(Object.keys(requests).filter((name) => answerTo(requests[name], stranger))).to.deep.equal([]);
  expect(stranger.datagrams).to.be.empty;
}

describeTogether("STUN checks", 20_000, {
  async "have credentials that are each channel's own, unless given"() {
    const channels = await Promise.all(Array.from({ length: 20 }, () => openChannel()));
    const ufrags = channels.map(({ local }) => local.iceufrag);
    for (const ufrag of ufrags) expect(ufrag).to.match(/^[A-Za-z0-9+/]{4,256}$/);
    expect(distinct(ufrags)).to.deep.equal(ufrags);

    // HMAC treats a key longer than its block differently.
    for (const local of [
      { iceufrag: "a+/b", icepwd: "p".repeat(22) },
      { iceufrag: "u".repeat(200), icepwd: "+/".repeat(128) },
    ]) {
      const { channel, peer } = await openWired({ ...WITH_ICE, local });
      expect(channel.local).to.include(local);
      expect(channel.local.dtls.icepwd).to.equal(local.icepwd);
      await check(peer.wire, credentials({ local }));
    }
  },

  async "are answered by password alone: from anywhere, on both ports, with no remote"() {
    const channel = await openChannel();
    const password = channel.local.icepwd;
    for (const address of ["127.0.0.1", "127.0.0.2", "::1"]) {
      const wire = (await Wire.open(address)).aimAt(channel);
      for (const component of [0, 1]) {
        for (const username of [undefined, "", "any:thing"]) {
          const { from } = await check(wire, { username, password, component });
          expect(from.port).to.equal(channel.local.port + component);
        }
      }
    }
    expect((await channel.stats()).in).to.include({ count: 0, malformed: 0 });
  },

  async "are answered under SDES, during a DTLS handshake and on hold"() {
    const dtls = { fingerprint: (await openChannel()).local.dtls.fingerprint, mode: "passive" };
    for (const { channel, peer } of [
      await openSecure(),
      await openWired({ remote: { dtls } }),
      await openWired({ direction: { send: false, recv: false } }),
    ]) {
      await check(peer.wire, credentials(channel));
    }
  },

  async "are answered each time that they are repeated, and never sent"() {
    const { channel, peer } = await openWired({ remote: { ...WITH_ICE.remote, icepwd: "q".repeat(22) } });
    const request = stunMessage(credentials(channel));
    for (let i = 0; i < 3; i++) peer.wire.send(request);
    await peer.wire.waitFor(3, "stun");
    await settle();
    const answers = peer.wire.of("stun").map(({ raw }) => raw.toString("hex"));
    expect(answers).to.deep.equal(Array(3).fill(answers[0]));
  },

  async "may hold optional attributes of any length"() {
    const { channel, peer } = await openWired(WITH_ICE);
    for (const length of [0, 1, 2, 3, 4, 500]) {
      await check(peer.wire, { ...credentials(channel), extra: attribute(0xc057, Buffer.alloc(length, 1)) });
    }
  },

  async "are ignored unless they are whole, signed requests"() {
    for (const options of [{}, WITH_ICE]) {
      const leg = await openWired(options);
      await expectIgnored(leg, badChecks(credentials(leg.channel)));
    }
  },

  async "must name both ufrags, ours first, once the peer's is known"() {
    const leg = await openWired();
    const { iceufrag: ours, icepwd: password } = leg.channel.local;
    await signal(leg, WITH_ICE.remote);
    const names = [
      undefined,
      "",
      ours,
      `${ours}:`,
      `peer:${ours}`,
      `${ours}:peer2`,
      `${ours}:PEER`,
      "abcd:peer",
    ];
    const requests = names.map((username) => [username, stunMessage({ username, password, nominate: true })]);
    await expectIgnored(leg, Object.fromEntries(requests));
  },

  async "cannot be made to nominate by what follows their signature"() {
    const { channel, peer, security } = await openWired(WITH_ICE);
    const other = (await Wire.open()).aimAt(channel);
    await check(peer.wire, { ...credentials(channel), nominate: true });
    other.send(stunMessage({ ...credentials(channel), unsigned: attribute(USE_CANDIDATE) }));
    await settle();
    channel.play(soupOf(noise(100)));
    await peer.waitFor(5);
    expect(other.of("rtp")).to.be.empty;
    expect(security).to.have.length(1);
  },

  async "show a channel without ice where its peer is"() {
    const { channel, peer } = await openWired();
    const actual = (await WiredPeer.open()).aimAt(channel);
    await check(actual.wire, { password: channel.local.icepwd });
    channel.play(soupOf(noise(100)));
    await actual.waitFor(5);
    expect(peer.packets).to.be.empty;
  },

  async "and stray DTLS do no harm to a plain call"() {
    const { channel, peer } = await echoing(openWired());
    await expectCarried(peer);
    const stray = [
      "16fefd00000000000000000000",
      "15fefd000000000000000000020228",
      "17fefd0001000000000001000100",
    ];
    for (const hex of stray) peer.wire.send(Buffer.from(hex, "hex"));
    for (const request of Object.values(badChecks(credentials(channel)))) peer.wire.send(request);
    await expectCarried(peer);
    expect(peer.wire.of("stun", "dtls", "unknown")).to.be.empty;
    expect((await channel.stats()).in.count).to.equal(20);
  },
});

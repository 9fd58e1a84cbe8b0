const { createHash } = require("node:crypto");

const { expect } = require("chai");

const { serializeRtp } = require("../../examples/phone");
const { expectMixMinus, hum, noise } = require("../support/audio");
const { DtlsCall, connectedCall } = require("../support/dtls-call");
const { certificateIn, helloIn, messageIn } = require("../support/dtls-records");
const { describeTogether } = require("../support/engine");
const { openLeg } = require("../support/leg");
const { expectGapless, expectStandardPress } = require("../support/packets");
const { SUITES, Srtp, newKey } = require("../support/srtp");
const { settle, sleep } = require("../support/wait");
const { soupOf } = require("../support/wav");
const wired = require("../support/wired-leg");

const { echoing, expectCarried, expectMuteToTheEnd, openSecure, openWired, signal, statsWhen } = wired;

const DTLS_1_2 = 0xfefd;
const [USE_SRTP, EXTENDED_MASTER_SECRET] = [14, 23];
/** RFC 5764 §4.1.2 and RFC 7714 §14.2. */
const PROFILES = {
  1: "AES_CM_128_HMAC_SHA1_80",
  2: "AES_CM_128_HMAC_SHA1_32",
  7: "AEAD_AES_128_GCM",
  8: "AEAD_AES_256_GCM",
};

const flightsOf = ({ wire }) => wire.of("dtls");

function profilesIn({ extensions }) {
  const list = extensions.get(USE_SRTP);
  return Array.from({ length: list.readUInt16BE(0) / 2 }, (_, i) => PROFILES[list.readUInt16BE(2 + 2 * i)]);
}

function fingerprintOf(certificate, hash) {
  return createHash(hash).update(certificate).digest("hex").toUpperCase().match(/../g).join(":");
}

async function expectSecondHandshake(change) {
  const call = await connectedCall();
  await call.expectPrivateAudio();
  const { random } = helloIn(flightsOf(call.client), "clientHello");
  await change(call);
  await call.connected(2);
  const client = call.ends.find(({ mode }) => mode === "active");
  expect(helloIn(flightsOf(client), "clientHello").random).to.not.equal(random);
  await call.expectPrivateAudio();
}

describeTogether("DTLS-SRTP", 20_000, {
  async "is DTLS 1.2 with the extended master secret, four profiles and a certificate each way"() {
    const { client, server, ends } = await connectedCall();
    const hellos = [helloIn(flightsOf(client), "clientHello"), helloIn(flightsOf(server), "serverHello")];
    for (const { version, extensions } of hellos) {
      expect(version).to.equal(DTLS_1_2);
      expect(extensions).to.include.keys([EXTENDED_MASTER_SECRET]);
    }
    expect(profilesIn(hellos[0])).to.have.members(Object.values(PROFILES));
    expect(messageIn(flightsOf(server), "certificateRequest")).to.not.equal(undefined);

    const [suite] = profilesIn(hellos[1]);
    for (const end of ends) {
      const { dtls, port } = end.channel.local;
      expect(dtls.fingerprint).to.equal(fingerprintOf(certificateIn(flightsOf(end)), "sha256"));
      expect(dtls.enabled).to.equal(false);
      expect(end.events).to.deep.equal([{ action: "dtls", event: "connected", suite }]);
      expect(end.all).to.not.include("dtls");
      const { security } = await end.channel.stats();
      expect(security).to.deep.equal({ state: "secure", suite, unauthentic: 0, replayed: 0 });
      for (const { from, component, raw } of flightsOf(end)) {
        expect([from.port, component]).to.deep.equal([port, 0]);
        expect(raw.length, "a datagram's size").to.be.at.most(1280);
      }
    }
  },

  async "carries audio and digits both ways, and counts none of the handshake as RTP"() {
    const call = await connectedCall();
    const { client, server, phone } = call;
    await call.expectPrivateAudio();
    const { suite } = await client.outcome();
    for (const { wire, channel } of call.ends) {
      const sizes = wire.of("rtp").map(({ raw }) => raw.length);
      expect(sizes).to.deep.equal(Array(10).fill(172 + SUITES[suite].tagBytes));
      expect((await channel.stats()).in).to.include({ count: 10, malformed: 0 });
    }
    server.channel.dtmf("7");
    expectStandardPress(await phone.peer.waitFor(14, "dtmf"), "7");
  },

  ...Object.fromEntries(
    [false, true].map((rtcpmux) => [
      `protects reports with the keys of its one handshake, ${rtcpmux ? "on the RTP port" : "on the port above"}`,
      async () => {
        const call = await connectedCall({ rtcpmux });
        await call.expectPrivateAudio();
        call.server.channel.close();
        const { security } = await statsWhen(call.client, ({ rtcp }) => rtcp.out.valid);
        expect(security).to.include({ unauthentic: 0, replayed: 0 });
        for (const { raw, component } of call.server.wire.of("rtcp")) {
          expect(component).to.equal(rtcpmux ? 0 : 1);
          const afterReport = 4 + 4 * raw.readUInt16BE(2);
          expect(raw.subarray(afterReport).includes(raw.subarray(4, 8)), "a readable SDES").to.equal(false);
        }
        expect(call.ends.flatMap(flightsOf).filter(({ component }) => component === 1)).to.be.empty;
      },
    ]),
  ),

  async "takes a fingerprint in each spelling and hash, and the role as setup"() {
    const certificate = certificateIn(flightsOf((await connectedCall()).server));
    const [sha1, sha256, sha384, sha512] = [1, 256, 384, 512].map((n) =>
      fingerprintOf(certificate, `sha${n}`),
    );
    for (const fingerprint of [
      sha256.toLowerCase(),
      { hash: `SHA-256 ${sha256}` },
      { type: "sha-1", hash: sha1 },
      `sha-384 ${sha384}`,
      { hash: `sha-512 ${sha512.toLowerCase()}` },
    ]) {
      const call = await DtlsCall.open();
      for (const end of call.ends) await end.signal({ dtls: { fingerprint, setup: end.mode } });
      await (await call.connected()).expectPrivateAudio(60);
    }
  },

  async "starts from the options of an open, and sends nothing but its hello until it has keys"() {
    const { fingerprint } = (await openLeg()).channel.local.dtls;
    for (const mode of ["active", "passive"]) {
      const leg = await openWired({ remote: { dtls: { fingerprint, mode } } });
      leg.channel.play({ ...soupOf(noise(100)), loop: true });
      await leg.peer.press("1");
      await sleep(mode === "active" ? 3200 : 0);
      const stats = await statsWhen(leg, ({ security }) => security.unauthentic === leg.peer.sent);
      expect([stats.security.state, stats.in.count, leg.digits]).to.deep.equal(["waiting", 0, ""]);
      await expectMuteToTheEnd(leg);
      expect(leg.peer.wire.of("dtls").length > 0, `a hello when ${mode}`).to.equal(mode === "active");
    }
  },

  async "is not disturbed by the same dtls again, in any spelling, or by none"() {
    const call = await connectedCall();
    const reoffers = async (end) => {
      const respelt = { fingerprint: `sha-256 ${end.dtls.fingerprint.hash.toLowerCase()}`, setup: end.mode };
      for (const dtls of [end.dtls, respelt, undefined]) {
        await sleep(100);
        await end.signal({ dtls });
      }
    };
    await Promise.all([call.expectPrivateAudio(600), ...call.ends.map(reoffers)]);
    await call.expectPrivateAudio();
    expectGapless(call.phone.peer.packets);
    for (const end of call.ends) expect(end.outcomes).to.have.length(1);
  },

  "shakes hands again for a new tls-id"() {
    return expectSecondHandshake(async ({ client, server }) => {
      for (const end of [server, client]) await end.signal({ dtls: { ...end.dtls, id: "a".repeat(20) } });
    });
  },

  "shakes hands again for a new tls-id whose hello outruns the signalling"() {
    return expectSecondHandshake(async ({ client, server }) => {
      for (const end of [client, server]) {
        await end.signal({ dtls: { ...end.dtls, id: "b".repeat(20) } });
        await settle();
      }
    });
  },

  "shakes hands again when the roles are swapped"() {
    return expectSecondHandshake(async ({ client, server }) => {
      [client.mode, server.mode] = ["passive", "active"];
      for (const end of [client, server]) await end.signal();
    });
  },

  async "replaces SDES, is replaced by it, and can be turned off"() {
    const leg = await echoing(openSecure());
    const dtls = { fingerprint: leg.channel.local.dtls.fingerprint, mode: "passive" };
    await expectCarried(leg.peer);
    await signal(leg, { dtls });
    await leg.peer.say(noise(100));
    await statsWhen(leg, ({ security }) => security.state === "waiting" && security.unauthentic === 5);
    const [theirs, ours] = [newKey(), newKey()];
    await signal(leg, { srtp: theirs, local: { srtp: ours } });
    Object.assign(leg.peer, { outbound: new Srtp(theirs), inbound: new Srtp(ours) });
    await expectCarried(leg.peer);

    const plain = await echoing(openWired({ remote: { dtls } }));
    await signal(plain, { dtls: false });
    await expectCarried(plain.peer);
  },

  async "refuses plain and replayed packets once it has keys"() {
    const call = await connectedCall();
    const { client, server, phone } = call;
    await call.expectPrivateAudio();
    const plain = phone.peer.keyPress("3").map(serializeRtp);
    for (const raw of [...plain, ...server.wire.of("rtp").map((datagram) => datagram.raw)])
      client.wire.send(raw);
    const { security } = await statsWhen(client, (stats) => stats.security.replayed === 10);
    expect(security.unauthentic).to.equal(plain.length);
    await call.expectPrivateAudio();
    expect(client.all).to.not.include("telephone-event");
    expect(phone.peer.packets).to.have.length(20);
  },

  async "joins a conference to a phone beyond it"() {
    const call = await connectedCall();
    const legs = [call.phone, await openSecure(), await openLeg()];
    await legs[1].channel.mix(call.client.channel);
    await legs[2].channel.mix(call.server.channel);
    for (const leg of legs) await leg.event("mix start");
    hum(legs, [440, 700, 1200]);
    await expectMixMinus(legs, [440, 700, 1200]);
    for (const { peer } of legs) peer.hush();
  },
});

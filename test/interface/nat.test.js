const { expect } = require("chai");

const { join, silence } = require("../../examples/phone");
const { expectSamples, noise } = require("../support/audio");
const { describeTogether } = require("../support/engine");
const { openBridge, openEcho, openLeg } = require("../support/leg");
const { expectGapless, expectNothingMore, expectOneStream, expectPayloads } = require("../support/packets");
const { Peer } = require("../support/peer");
const { record } = require("../support/recording");
const { settle } = require("../support/wait");
const { soupOf } = require("../support/wav");

/** A socket that sends to the leg's channel, and that no signalling has named. */
async function unsignalled({ channel }, options) {
  return (await Peer.open(options)).aimAt(channel);
}

async function expectEchoTo(peer) {
  const before = peer.audio.length;
  const sent = await peer.say(noise(200, before + 7));
  expectPayloads((await peer.waitFor(before + 10)).slice(before), sent);
}

/** Has the source go quiet and another talk; resolves with how long the channel took to follow. */
async function msUntilFollowed(sameSsrc) {
  const leg = await openEcho();
  const moved = await unsignalled(leg);
  await expectEchoTo(leg.peer);
  const quietFrom = performance.now();
  leg.peer.send(leg.peer.packetize(noise(20)));
  await leg.counted();

  if (sameSsrc) moved.stream = leg.peer.stream;
  moved.talk(silence);
  const [{ at }] = await moved.waitFor(1);
  moved.hush();
  return at - quietFrom;
}

describeTogether("address learning", 20_000, {
  async "follows the first packet, from another port or another address"() {
    for (const address of ["127.0.0.1", "::1"]) {
      const leg = await openEcho();
      await expectEchoTo(await unsignalled(leg, { address }));
      expect(leg.peer.packets).to.be.empty;
    }
  },

  async "needs no remote at all"() {
    await expectEchoTo((await openEcho({ remote: undefined })).peer);
  },

  async "sends to the signalled address until it hears from another"() {
    const leg = await openLeg();
    leg.channel.play({ ...soupOf(noise(100)), loop: true });
    await leg.peer.waitFor(5);
    const actual = await unsignalled(leg);
    actual.send(actual.packetize(noise(20)));
    await actual.waitFor(5);
    await expectNothingMore(leg.peer);
    expectGapless([...leg.peer.packets, ...actual.packets]);
    await leg.close();
  },

  async "learns nothing from datagrams that are not valid RTP"() {
    const leg = await openLeg();
    const junk = await unsignalled(leg);
    const rtcp = Buffer.from("80c9000100000001", "hex");
    junk.send([Buffer.from("hello, anyone there?"), Buffer.alloc(0), Buffer.alloc(20, 0x8f), rtcp]);
    await leg.counted(2, "malformed");
    leg.channel.play(soupOf(noise(200)));
    await leg.peer.waitFor(10);
    expect(junk.packets).to.be.empty;
  },

  async "keeps a stranger out of a live call: not answered, heard, recorded or taken as DTMF"() {
    const [[a, b], recorded] = [await openBridge(), await openLeg()];
    const recording = await record(recorded);
    const [opening, rest] = [noise(100, 1), noise(700, 2)];
    b.peer.talk(silence);

    const [sent] = await Promise.all(
      [a, recorded].map(async (leg) => {
        const stranger = await unsignalled(leg);
        const first = await leg.peer.say(opening);
        const intruding = stranger.pace([...stranger.packetize(noise(300, 3)), ...stranger.keyPress("9")]);
        const [second] = await Promise.all([leg.peer.say(rest), intruding]);
        await leg.counted();
        expect((await leg.counted(22, "strangers")).in).to.include({ count: 40, strangers: 22 });
        expect(stranger.packets).to.be.empty;
        expect(leg.digits).to.equal("");
        return [...first, ...second];
      }),
    );
    b.peer.hush();
    await b.peer.waitFor(40);
    expectPayloads(b.peer.packets, sent);
    expectSamples((await recording.finish()).left, join([opening, rest]));
  },

  async "keeps a stranger from a learned source too, even with its SSRC"() {
    const leg = await openEcho();
    const [actual, stranger] = [await unsignalled(leg), await unsignalled(leg)];
    await expectEchoTo(actual);
    Object.assign(stranger.stream, actual.stream);
    await Promise.all([expectEchoTo(actual), stranger.say(noise(200, 99))]);
    expect((await leg.counted(10, "strangers")).in).to.include({ count: 20, strangers: 10 });
    expect(stranger.packets).to.be.empty;
  },

  async "gives the call to the signalled address at once, over a learned one"() {
    const leg = await openEcho();
    const early = await unsignalled(leg);
    await expectEchoTo(early);
    await expectEchoTo(leg.peer);
    await Promise.all([early.say(noise(200)), expectEchoTo(leg.peer)]);
    expect(early.packets).to.have.length(10);
  },

  async "follows another source once the first has been quiet for 2 s"() {
    expect(await msUntilFollowed(false)).to.be.within(2000 - 40, 2700);
  },

  async "follows the same SSRC to a new port after 500 ms"() {
    expect(await msUntilFollowed(true)).to.be.within(500 - 40, 1200);
  },

  async "reopens on a re-offer whose address is not where media then comes from"() {
    const [a, b] = await openBridge();
    await Promise.all([a.peer.say(noise(200, 1)), b.peer.say(noise(200, 2))]);
    const [named, actual] = [await Peer.open(), await unsignalled(a)];
    await a.reoffer(named.remote);

    const fromActual = await actual.say(noise(200, 3));
    expectPayloads((await b.peer.waitFor(20)).slice(10), fromActual);
    const fromB = await b.peer.say(noise(200, 4));
    expectPayloads(await actual.waitFor(10), fromB);
    expect(named.packets).to.be.empty;
    expectOneStream(b);
  },

  async "moves to a re-offered address although the old one is still sending"() {
    const [a, b] = await openBridge();
    a.peer.talk(silence);
    b.peer.talk(silence);
    await a.peer.waitFor(5);
    const moved = await unsignalled(a);
    await a.reoffer(moved.remote);
    moved.talk(silence);
    await moved.waitFor(5);
    await expectNothingMore(a.peer);
    for (const peer of [a.peer, b.peer, moved]) peer.hush();
  },

  async "recovers from a signalled port where nothing listens"() {
    const [a, b] = await openBridge();
    const { port } = b.peer.remote;
    await b.reoffer({ ...b.peer.remote, port: port + 1 });
    // Peers leave odd ports unbound, so each packet draws an ICMP error.
    await a.peer.say(noise(200, 1));
    await settle();
    await b.peer.say(noise(100, 2));
    await a.peer.waitFor(5);
    const sent = await a.peer.say(noise(200, 3));
    expectPayloads(await b.peer.waitFor(10), sent);
  },
});

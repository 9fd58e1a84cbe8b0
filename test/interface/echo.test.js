const { expect } = require("chai");

const { G722, PCMA, PCMU } = require("../../examples/phone");
const { noise } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { mix, openEcho, openLeg } = require("../support/leg");
const { expectOneStream, expectPayloads, marked, payloadOf } = require("../support/packets");
const { settle } = require("../support/wait");
const { soupOf } = require("../support/wav");

/** Expects exactly `sent` back, with its payload types and timestamps. */
async function expectEcho(leg, sent) {
  await leg.peer.waitFor(sent.length);
  await settle();
  const kept = (packets) => packets.map(({ payloadType, timestamp }) => [payloadType, timestamp]);
  expectPayloads(leg.peer.packets, sent);
  expect(kept(leg.peer.packets)).to.deep.equal(kept(sent));
  expectOneStream(leg);
}

describe("echo", () => {
  useEngine();

  it("returns each packet once, first and last included, from the channel's port", async () => {
    const leg = await openEcho();
    const sent = leg.peer.packetize(noise(600));
    sent[0].marker = true;
    await leg.peer.pace(sent);
    await expectEcho(leg, sent);
    expect(marked(leg.peer.packets)).to.be.empty;
    expect(leg.peer.packets[0].from.port).to.equal(leg.channel.local.port);
  });

  it("keeps each packet's payload type, whatever the channel's codec", async () => {
    const leg = await openEcho({ codec: PCMA });
    const sent = [];
    for (const codec of [PCMU, G722, PCMA]) {
      leg.peer.useCodec(codec);
      sent.push(...(await leg.peer.say(noise(200, codec.payloadType + 1))));
    }
    await expectEcho(leg, sent);
  });

  it("returns payloads from 1 byte to a 1500-byte datagram", async () => {
    const leg = await openEcho();
    const sizes = [160, 1, 80, 161, 1200, 1488];
    const sent = sizes.flatMap((size) => leg.peer.packetize(noise(size / 8, size), size / 8));
    await leg.peer.pace(sent);
    await expectEcho(leg, sent);
  });

  it("puts packets back in order", async () => {
    const leg = await openEcho();
    const sent = leg.peer.packetize(noise(240));
    await leg.peer.pace(
      [0, 1, 3, 2, 4, 7, 6, 5, 8, 10, 9, 11].map((i) => sent[i]),
      10,
    );
    await expectEcho(leg, sent);
  });

  it("drops duplicates and counts them", async () => {
    const leg = await openEcho();
    const sent = leg.peer.packetize(noise(200));
    await leg.peer.pace([...sent.flatMap((packet) => [packet, packet]), sent[4]], 10);
    await expectEcho(leg, sent);
    expect((await leg.close()).stats.in).to.include({ count: 21, dropped: 11, skip: 0 });
  });

  it("goes on past a lost packet without concealing it, and drops it if it comes too late", async () => {
    const leg = await openEcho();
    const sent = leg.peer.packetize(noise(200));
    const [late] = sent.splice(4, 1);
    await leg.peer.pace(sent);
    await leg.peer.waitFor(9);
    leg.peer.send([late]);
    await expectEcho(leg, sent);
    expect((await leg.close()).stats.in).to.include({ count: 10, dropped: 1 });
  });

  it("loses nothing of the backlog after a network stall", async () => {
    const leg = await openEcho();
    const sent = leg.peer.packetize(noise(1000));
    await leg.peer.pace([...sent.slice(0, 10), ...Array(30)]);
    leg.peer.send(sent.slice(10, 40));
    await leg.peer.pace(sent.slice(40));
    await expectEcho(leg, sent);
  });

  it("does not return DTMF", async () => {
    const leg = await openEcho();
    const before = await leg.peer.say(noise(100));
    await leg.peer.press("7");
    await expectEcho(leg, [...before, ...(await leg.peer.say(noise(100, 2)))]);
    expect(leg.digits).to.equal("7");
  });

  it("gives way to a prompt, and comes back after it", async () => {
    const leg = await openEcho();
    leg.channel.play({ ...soupOf(new Int16Array(800)), loop: true });
    await leg.peer.waitFor(1);
    await leg.peer.say(noise(200));
    await settle();
    leg.channel.stopplay();
    await leg.event("play end");
    await settle();
    expect([...new Set(payloadOf(leg.peer.audio))], "bytes sent during the prompt").to.deep.equal([0xff]);

    const prompted = leg.peer.audio.length;
    const sent = await leg.peer.say(noise(200, 2));
    expectPayloads((await leg.peer.waitFor(prompted + 10)).slice(prompted), sent);
  });

  it("lies dormant while mixed", async () => {
    const [leg, other] = [await openEcho(), await openLeg()];
    await mix(leg, other);
    await leg.peer.say(noise(200));
    await other.peer.waitFor(10);
    leg.channel.unmix();
    await leg.event("mix finished");
    await expectEcho(leg, await leg.peer.say(noise(200, 2)));
  });
});

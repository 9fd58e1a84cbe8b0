const { expect } = require("chai");

const { G722, PCMA } = require("../../examples/phone");
const { noise } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { openBridge, openMix } = require("../support/leg");
const packets = require("../support/packets");
const { until } = require("../support/wait");

const { expectNothingMore, expectOneStream, expectPayloads, expectStandardPress, keysOf, presses } = packets;

const endsOf = (peer) => peer.dtmf.filter(({ report }) => report.end);

describe("relaying DTMF", () => {
  useEngine();

  it("sends a fresh digit on the other leg's payload type, and raises one event", async () => {
    const [a, b] = await openBridge({ rfc2833pt: 96 }, { rfc2833pt: 110, codec: G722 });
    await a.peer.press("7");
    await b.peer.waitFor(14, "dtmf");
    await expectNothingMore(b.peer);
    expectStandardPress(b.peer.packets, "7");
    expect([a.digits, b.digits]).to.deep.equal(["7", ""]);
    expect(a.peer.packets).to.be.empty;
  });

  it("queues keys pressed faster than it sends them, and leaves no gap for their packets", async () => {
    const [a, b] = await openBridge();
    const before = await a.peer.say(noise(100));
    await a.peer.press("112");
    const after = await a.peer.say(noise(400, 2));
    presses(await b.peer.waitFor(42, "dtmf")).forEach((press, i) => expectStandardPress(press, "112"[i]));
    expectPayloads(b.peer.audio, [...before, ...after]);
    expectOneStream(b);
  });

  it("relays once when every packet comes twice", async () => {
    const [a, b] = await openBridge();
    await a.peer.pace(
      a.peer.keyPress("1").flatMap((packet) => [packet, packet]),
      10,
    );
    await a.peer.press("2");
    expect(keysOf(await b.peer.waitFor(28, "dtmf"))).to.equal("12");
  });

  it("reaches every other member of a conference", async () => {
    const [a, ...others] = await openMix({}, { codec: PCMA, rfc2833pt: 96 }, { codec: G722, rfc2833pt: 100 });
    await a.peer.press("#");
    for (const leg of others) {
      expectStandardPress(await leg.peer.waitFor(14, "dtmf"), "#");
      expectOneStream(leg);
      expect(leg.digits).to.equal("");
    }
    expect(a.digits).to.equal("#");
    expect(a.peer.dtmf).to.be.empty;
  });

  it("stops at unmix", async () => {
    const [a, b] = await openBridge();
    a.channel.unmix();
    await a.event("mix finished");
    await a.peer.press("1");
    await a.event("telephone-event 1");
    await expectNothingMore(b.peer);
    expect(b.peer.packets).to.be.empty;
  });

  for (const frames of [5, 30]) {
    it(`keeps the length of a ${20 * frames} ms key for a channel with dtmfduration "source"`, async () => {
      const [a, b] = await openBridge({}, { dtmfduration: "source", rfc2833pt: 96 });
      await a.peer.pace(a.peer.keyPress("4", frames));
      await until(() => endsOf(b.peer).length >= 3, "the end of the digit");
      await expectNothingMore(b.peer);

      expect(keysOf(b.peer.dtmf)).to.equal("4");
      expect(packets.marked(b.peer.dtmf)).to.deep.equal([0]);
      expect(endsOf(b.peer).map(({ report }) => report.duration)).to.deep.equal(Array(3).fill(160 * frames));
      expectOneStream(b);
    });
  }

  for (const dtmfduration of ["fixed", "source"]) {
    it(`ends a ${dtmfduration}-length digit within a second when its end packets are lost`, async () => {
      const [a, b] = await openBridge({}, { dtmfduration });
      await a.peer.pace(a.peer.keyPress("5").slice(0, -3));
      await a.peer.say(noise(1000));
      expect(keysOf(endsOf(b.peer)), "keys ended by now").to.equal("5");

      await a.peer.press("6");
      await until(() => endsOf(b.peer).length >= 6, "the end of both digits");
      expect([a.digits, keysOf(b.peer.dtmf)]).to.deep.equal(["56", "56"]);
    });
  }
});

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { G722, PCMA, PCMU } = require("../../examples/phone");
const { expectMixMinus, expectToHear, expectTones, hum, noise, sine } = require("../support/audio");
const { ILBC30, OPUS } = require("../support/codecs");
const { ENGINE_DEFAULTS } = require("../support/engine");
const { expectInUse, useFleet } = require("../support/fleet");
const { mix, openBridge, openLeg } = require("../support/leg");
const packets = require("../support/packets");
const { portRanges } = require("../support/ports");
const { record } = require("../support/recording");
const { soupOf } = require("../support/wav");

const { expectGapless, expectNothingMore, expectOneStream, expectPayloads, expectStandardPress } = packets;

describe("two parties on two nodes", () => {
  const nodes = useFleet(2);
  const openAcross = (a, b) => openBridge(nodes[0].at(a), nodes[1].at(b));

  for (const codec of [PCMU, PCMA, G722]) {
    it(`get each other's ${codec.name} unchanged from the first packet, and none of their own`, async () => {
      const legs = await openAcross({ codec }, { codec });
      const sent = await Promise.all(legs.map(({ peer }, i) => peer.say(noise(600, i + 1))));
      for (const [i, { peer }] of legs.entries()) await peer.waitFor(sent[1 - i].length);
      await expectNothingMore(legs[0].peer);
      for (const [i, leg] of legs.entries()) {
        expectPayloads(leg.peer.packets, sent[1 - i]);
        expectGapless(leg.peer.packets);
        expectOneStream(leg);
      }
    });
  }

  for (const [codec, ms, payload] of [
    [OPUS, 20, (i) => Buffer.alloc(40, i).fill(0x48, 0, 1)],
    [ILBC30, 30, (i) => Buffer.alloc(50, 2 * i)],
  ]) {
    it(`get each other's ${codec.name} unchanged, on its own clock`, async () => {
      const [a, b] = await openAcross({ codec }, { codec });
      const sent = a.peer.wrap(Array.from({ length: 15 }, (_, i) => payload(i)));
      await a.peer.pace(sent, ms);
      expectPayloads(await b.peer.waitFor(sent.length), sent);
      packets.expectPacketTime(b.peer, ms);
    });
  }

  it("are transcoded, and follow a change of codec", async () => {
    const legs = await openAcross({ codec: PCMA }, { codec: G722 });
    hum(legs, [440, 1200]);
    await expectMixMinus(legs, [440, 1200]);
    legs[0].peer.useCodec(G722);
    await legs[0].reoffer();
    hum(legs, [5500, 6300]);
    await expectMixMinus(legs, [5500, 6300]);
    for (const leg of legs) expectOneStream(leg);
  });

  it("relay digits both ways, on each leg's payload type, with one event each", async () => {
    const [a, b] = await openAcross({ rfc2833pt: 96 }, { rfc2833pt: 110, codec: G722 });
    await Promise.all([a.peer.press("112"), b.peer.press("#")]);
    await Promise.all([b.peer.waitFor(42, "dtmf"), a.peer.waitFor(14, "dtmf")]);
    await expectNothingMore(b.peer);
    expect(packets.keysOf(b.peer.packets)).to.equal("112");
    packets.presses(b.peer.packets).forEach((press, i) => expectStandardPress(press, "112"[i]));
    expectStandardPress(a.peer.packets, "#");
    expect([a.digits, b.digits]).to.deep.equal(["112", "#"]);
  });

  it("hear the other's prompt on top of the other's voice", async () => {
    const [a, b] = await openAcross();
    hum([a, b], [440, 700]);
    a.channel.play({ ...soupOf(sine(1200, 1000)), loop: true });
    await Promise.all([expectToHear(b, [440, 1200], [700]), expectToHear(a, [700], [440, 1200])]);
    expect(b.log).to.deep.equal(["mix start"]);
  });

  it("are recorded on either node, one on each side, and the bridge stays exact", async () => {
    const legs = await openAcross();
    const recordings = [await record(legs[0]), await record(legs[1])];
    const tones = [441, 1200];
    const sent = await Promise.all(legs.map(({ peer }, i) => peer.say(sine(tones[i], 1000))));
    for (const [i, recording] of recordings.entries()) {
      const { left, right } = await recording.finish();
      expectTones(left, 8000, [tones[i]], [tones[1 - i]]);
      expectTones(right, 8000, [tones[1 - i]], [tones[i]]);
      expectPayloads(await legs[i].peer.waitFor(50), sent[1 - i]);
    }
  });

  it("are recorded in wideband", async () => {
    const legs = await openAcross({ codec: G722 }, { codec: G722 });
    hum(legs, [5500, 6300]);
    const recording = await record(legs[0]);
    await legs[0].peer.listen(1200);
    const { left, right } = await recording.finish();
    expectTones(left, 16000, [5500], [6300]);
    expectTones(right, 16000, [6300], [5500]);
  });

  it("use one trunk however often they are mixed, and none once either leaves", async () => {
    const [a, b] = await openAcross();
    await mix(b, a);
    await expectInUse(nodes, [2, 2]);
    a.channel.unmix();
    await expectInUse(nodes, [1, 1]);
    await Promise.all([a.peer.say(noise(200)), b.peer.say(noise(200))]);
    expect([...a.peer.packets, ...b.peer.packets]).to.be.empty;

    await mix(a, b);
    const sent = await a.peer.say(noise(200));
    expectPayloads(await b.peer.waitFor(10), sent);
    await b.close();
    await expectInUse(nodes, [1, 0]);
  });

  it("leave no trunk if one closes while it is being made", async () => {
    const [a, b] = [await openLeg(nodes[0].at()), await openLeg(nodes[1].at())];
    await Promise.all([a.channel.mix(b.channel), b.close()]);
    await expectInUse(nodes, [1, 0]);
    expect(b.log).to.deep.equal(["mix start", "mix finished", "close requested"]);
    expect([...a.warnings, ...b.warnings]).to.be.empty;
  });

  it("have the events of a local mix, in the same order, from calls that do not wait", async () => {
    projectrtp.run({ ...ENGINE_DEFAULTS, ports: (await portRanges()).engine });
    const logsOf = async (...places) => {
      const legs = [];
      for (const place of places) legs.push(await openLeg(place));
      const [a, b, c] = legs.map(({ channel }) => channel);
      for (const channel of [a, b]) channel.play({ ...soupOf(noise(100)), loop: true });
      await record(legs[0]);
      a.mix(b);
      c.mix(b);
      b.mix(a);
      b.unmix();
      b.mix(c);
      c.unmix();
      await Promise.all(legs.map((leg) => leg.close()));
      return legs.map(({ log, warnings }) => [...log, ...warnings]);
    };
    const local = await logsOf(...Array(3).fill({ forcelocal: true }));
    expect(await logsOf(nodes[0].at(), nodes[1].at(), nodes[0].at())).to.deep.equal(local);
  });
});

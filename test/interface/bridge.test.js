const { expect } = require("chai");

const { G722, PCMA, PCMU } = require("../../examples/phone");
const audio = require("../support/audio");
const { useEngine } = require("../support/engine");
const { mix, openBridge, openLeg } = require("../support/leg");
const packets = require("../support/packets");
const { Peer } = require("../support/peer");
const { either, expectRefusal } = require("../support/remote");
const { settle, sleep } = require("../support/wait");
const { soupOf } = require("../support/wav");

const { expectSamples, expectToHear, expectTones, hum, noise, sine } = audio;
const { expectGapless, expectNothingMore, expectOneStream, expectPayloads, marked, valuesOf } = packets;

describe("a two-party bridge", () => {
  useEngine();

  it("passes each packet to the other party only, as part of our own stream", async () => {
    const [a, b] = await openBridge();
    const [fromA, fromB] = [a.peer.packetize(noise(500, 1)), b.peer.packetize(noise(300, 2))];
    fromA[0].marker = true;
    await Promise.all([a.peer.pace(fromA), b.peer.pace(fromB)]);
    await expectNothingMore(b.peer);

    for (const [leg, sent] of [
      [a, fromB],
      [b, fromA],
    ]) {
      expectPayloads(leg.peer.packets, sent);
      expectGapless(leg.peer.packets);
      expectOneStream(leg);
      expect(marked(leg.peer.packets)).to.be.empty;
    }
  });

  it("forwards on arrival, without waiting for a tick or for more packets", async () => {
    const [a, b] = await openBridge();
    const delays = [];
    for (const packet of a.peer.packetize(noise(800))) {
      const sentAt = performance.now();
      a.peer.send([packet]);
      delays.push((await b.peer.waitFor(delays.length + 1)).at(-1).at - sentAt);
    }
    // A busy machine can only add delay, so the quickest quarter shows what the engine does.
    expect(delays.sort((x, y) => x - y)[10]).to.be.below(8);
  });

  it("shows loss and reordering to the far end as they were", async () => {
    const [a, b] = await openBridge();
    const made = a.peer.packetize(noise(300));
    const sent = [0, 1, 2, 5, 6, 8, 7, 9, 12, 10, 13, 14].map((i) => made[i]);
    await a.peer.pace(sent);
    const received = await b.peer.waitFor(sent.length);
    expectPayloads(received, sent);
    expect(packets.sequenceSteps(received)).to.deep.equal(packets.sequenceSteps(sent));
    expect(packets.timestampSteps(received)).to.deep.equal(packets.timestampSteps(sent));
  });

  it("drops duplicates", async () => {
    const [a, b] = await openBridge();
    const sent = a.peer.packetize(noise(200));
    await a.peer.pace(
      sent.flatMap((packet) => [packet, packet]),
      10,
    );
    await settle();
    expectPayloads(await b.peer.waitFor(10), sent);
    expect((await a.close()).stats.in).to.include({ count: 20, dropped: 10 });
  });

  it("keeps the length of a silence in the timestamps", async () => {
    const [a, b] = await openBridge();
    await a.peer.say(noise(60));
    await sleep(400);
    a.peer.stream.advance(3200);
    await a.peer.say(noise(60, 2));
    expect(packets.timestampSteps(await b.peer.waitFor(6))).to.deep.equal([160, 160, 3360, 160, 160]);
    expectOneStream(b);
  });

  it("keeps one stream across a transfer", async () => {
    const [caller, first] = await openBridge();
    const second = await openLeg({ codec: PCMA });
    await first.peer.say(noise(200));
    await caller.peer.waitFor(10);
    first.channel.unmix();
    await mix(caller, second);
    second.peer.stream.timestamp = (first.peer.stream.timestamp - 1_000_000) >>> 0;
    await Promise.all([second.peer.say(sine(700, 400)), first.peer.say(noise(200, 2))]);
    await settle();

    expect(await caller.peer.waitFor(30)).to.have.length(30);
    expectTones(audio.excerpt(caller.peer.heard, 200), 8000, [700]);
    expectOneStream(caller);
  });

  it("changes address and codec mid-call", async () => {
    const [a, b] = await openBridge();
    hum([a], [440]);
    await b.peer.waitFor(5);
    const moved = await Peer.open({ codec: G722 });
    expect(b.channel.remote(moved.remote)).to.equal(either(true, undefined));
    await expectToHear({ peer: moved }, [440]);

    expect(valuesOf(moved.packets, "payloadType")).to.deep.equal([9]);
    expectGapless([...b.peer.packets, ...moved.packets]);
    await expectNothingMore(b.peer);
  });

  it("goes back to PCMU when remote() names no codec", async () => {
    const [a, b] = await openBridge({}, { codec: PCMA });
    await b.reoffer({ ...b.peer.remote, codec: undefined });
    const sent = await a.peer.say(noise(100));
    expectPayloads(await b.peer.waitFor(5), sent);
    expect(valuesOf(b.peer.packets, "payloadType")).to.deep.equal([PCMU.payloadType]);
  });

  it("is unchanged by a remote() without a valid address and port", async () => {
    const [a, b] = await openBridge();
    const faults = [{ address: undefined }, { address: "localhost" }, { port: undefined }, { port: 65536 }];
    for (const fault of faults) await expectRefusal(b, "remote", { ...b.peer.remote, codec: 8, ...fault });
    await settle();
    const sent = await a.peer.say(noise(100));
    expectPayloads(await b.peer.waitFor(5), sent);
  });

  describe("with a prompt", () => {
    it("sends it to the other party, needing no input", async () => {
      const [a, b] = await openBridge();
      const prompt = noise(300);
      a.channel.play(soupOf(prompt));
      await a.event("play end completed");
      await b.peer.waitFor(15);
      expectSamples(b.peer.heard, prompt);
      expect(a.peer.packets).to.be.empty;
      expect(b.log).to.deep.equal(["mix start"]);
    });

    it("sums it with the leg's own input, in one stream before, during and after", async () => {
      const [a, b] = await openBridge();
      hum([a, b], [440, 700]);
      await b.peer.waitFor(10);
      a.channel.play({ ...soupOf(sine(1200, 1000)), loop: true });
      await Promise.all([expectToHear(b, [440, 1200], [700]), expectToHear(a, [700], [440, 1200])]);
      a.channel.stopplay();
      await expectToHear(b, [440], [1200]);
      expectOneStream(b);
    });
  });
});

const { expect } = require("chai");

const { expectMixMinus, expectToHear, hum, noise } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { mix, openBridge, openEcho, openLeg, openMix } = require("../support/leg");
const { expectNothingMore, expectOneStream, expectPayloads } = require("../support/packets");
const { expectMixed } = require("../support/remote");
const { settle } = require("../support/wait");
const { soupOf } = require("../support/wav");

const logs = (...legs) => legs.map(({ log }) => log);

describe("mix groups", () => {
  useEngine();

  it("announce every mix() on both channels and on nobody else", async () => {
    const [a, b, c] = [await openLeg(), await openLeg(), await openLeg()];
    await expectMixed(a.channel.mix(b.channel), c.channel.mix(b.channel), b.channel.mix(a.channel));
    await b.event("mix start", { nth: 3 });
    await settle();
    const start = { action: "mix", event: "start" };
    expect([a.events, b.events, c.events]).to.deep.equal([[start, start], [start, start, start], [start]]);
  });

  it("are not formed by mixing a channel with itself, or disturbed by unmix() outside one", async () => {
    const { channel, peer, events } = await openEcho();
    await expectMixed(channel.mix(channel));
    expect(channel.unmix()).to.equal(true);
    await settle();
    const sent = await peer.say(noise(200));
    expectPayloads(await peer.waitFor(10), sent);
    expect(events).to.be.empty;
  });

  it("end a prompt before they start", async () => {
    const [a, b] = [await openLeg(), await openLeg()];
    for (const leg of [a, b]) leg.channel.play({ ...soupOf(noise(100)), loop: true });
    await a.peer.waitFor(3);
    await mix(a, b);
    for (const leg of [a, b]) expect(leg.log).to.deep.equal(["play start", "play end mix", "mix start"]);
    await Promise.all([expectNothingMore(a.peer), expectNothingMore(b.peer)]);
  });

  it("lose only the channel that unmixes, whatever its argument", async () => {
    const [a, b] = await openBridge();
    expect(a.channel.unmix(b.channel)).to.equal(true);
    expect(await a.event("mix finished")).to.deep.equal({ action: "mix", event: "finished" });
    await Promise.all([a.peer.say(noise(200)), b.peer.say(noise(200))]);
    expect([...a.peer.packets, ...b.peer.packets]).to.be.empty;
    expect(logs(a, b)).to.deep.equal([["mix start", "mix finished"], ["mix start"]]);
  });

  it("keep a lone survivor mixed and silent until it unmixes", async () => {
    const [survivor, other] = [await openEcho(), await openLeg()];
    await mix(survivor, other);
    await other.close();
    await survivor.peer.say(noise(300));
    expect(survivor.peer.packets).to.be.empty;
    expect(survivor.log).to.deep.equal(["mix start"]);
    survivor.channel.unmix();
    survivor.channel.unmix();
    await survivor.close();
    expect(survivor.log).to.deep.equal(["mix start", "mix finished", "close requested"]);
  });

  it("let a lone survivor gain a partner", async () => {
    const [survivor, other] = await openBridge();
    await other.close();
    const partner = await openLeg();
    await mix(partner, survivor);
    const sent = await survivor.peer.say(noise(200));
    expectPayloads(await partner.peer.waitFor(10), sent);
  });

  it("grow from a bridge to a conference and shrink again, keeping one stream", async () => {
    const [a, b] = await openBridge();
    const c = await openLeg();
    hum([a, b, c], [440, 700, 1200]);
    await a.peer.waitFor(10);
    await mix(c, b);
    await expectMixMinus([a, b, c], [440, 700, 1200]);
    b.channel.unmix();
    await Promise.all([expectToHear(a, [1200], [440, 700]), expectNothingMore(b.peer)]);

    c.peer.hush();
    await expectNothingMore(a.peer);
    for (const leg of [a, b, c]) expectOneStream(leg);
    expect(a.log).to.deep.equal(["mix start"]);
  });

  it("merge when members of two are mixed", async () => {
    const [a, b] = await openBridge();
    const [c, d] = await openBridge();
    hum([a, b, c, d], [440, 700, 1200, 1900]);
    await expectMixed(b.channel.mix(c.channel));
    await expectMixMinus([a, b, c, d], [440, 700, 1200, 1900]);
    expect(logs(a, b, c, d).map((log) => log.length)).to.deep.equal([1, 2, 2, 1]);
  });

  it("stay apart otherwise", async () => {
    const [first, second] = [await openMix({}, {}, {}), await openBridge()];
    hum([...first, ...second], [440, 700, 1200, 1900, 2600]);
    await Promise.all([
      expectToHear(first[0], [700, 1200], [1900, 2600]),
      expectToHear(second[0], [2600], [440, 700, 1200]),
    ]);
  });

  it("apply a storm of calls in order", async () => {
    const legs = await Promise.all(Array.from({ length: 5 }, () => openLeg()));
    const expected = legs.map(() => []);
    for (let i = 0; i < 200; i++) {
      const pair = [i % 5, (i + 1 + (i % 4)) % 5];
      legs[pair[0]].channel.mix(legs[pair[1]].channel);
      legs[pair[0]].channel.unmix();
      for (const member of pair) expected[member].push("mix start");
      expected[pair[0]].push("mix finished");
    }
    await Promise.all(legs.map((leg) => leg.close()));
    legs.forEach(({ log }, i) => {
      const stillMixed = expected[i].at(-1) === "mix start" ? ["mix finished"] : [];
      expect(log).to.deep.equal([...expected[i], ...stillMixed, "close requested"]);
    });
  });
});

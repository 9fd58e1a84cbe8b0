const { expect } = require("chai");

const { G722, PCMA } = require("../../examples/phone");
const { expectMixMinus, expectSamples, hum, noise } = require("../support/audio");
const { startEngine, stopEngine } = require("../support/engine");
const { openBridge, openEcho, openLeg, openMix } = require("../support/leg");
const { expectGapless, expectPayloads, expectStandardPress } = require("../support/packets");
const { Peer } = require("../support/peer");
const { isBound } = require("../support/ports");
const { soupOf } = require("../support/wav");

const V6 = { address: "::1" };

describe("IPv6", () => {
  afterEach(stopEngine);

  describe("beside IPv4, by default", () => {
    beforeEach(() => startEngine());

    it("carries a prompt before anything is received", async () => {
      const { channel, peer } = await openLeg(V6);
      channel.play(soupOf(noise(200)));
      const [{ from }] = await peer.waitFor(10);
      expectSamples(peer.heard, noise(200));
      expect(from).to.include({ family: "IPv6", port: channel.local.port });
    });

    it("is bridged to IPv4, with audio and digits both ways", async () => {
      const legs = await openBridge(V6, {});
      for (const [from, to] of [legs, [...legs].reverse()]) {
        const sent = await from.peer.say(noise(200));
        await from.peer.press("8");
        expectStandardPress(await to.peer.waitFor(14, "dtmf"), "8");
        expectPayloads(to.peer.audio, sent);
      }
    });

    it("shares a conference with IPv4", async () => {
      const legs = await openMix(V6, { codec: PCMA }, { ...V6, codec: G722 });
      hum(legs, [440, 700, 1200]);
      await expectMixMinus(legs, [440, 700, 1200]);
    });

    it("can replace IPv4 in mid-call, and the reverse", async () => {
      const [a, b] = await openBridge();
      const received = [];
      for (const address of ["127.0.0.1", "::1", "127.0.0.1"]) {
        const peer = (await Peer.open({ address })).aimAt(b.channel);
        await b.reoffer(peer.remote);
        const [sent] = await Promise.all([a.peer.say(noise(100, received.length + 1)), peer.say(noise(100))]);
        expectPayloads(await peer.waitFor(5), sent);
        received.push(...peer.packets);
      }
      expectGapless(received);
      await a.peer.waitFor(15);
    });

    it("knows the signalled peer by any spelling of its address", async () => {
      for (const [address, spelling] of [
        ["::1", "0:0:0:0:0:0:0:1"],
        ["127.0.0.1", "::ffff:127.0.0.1"],
      ]) {
        const leg = await openEcho({ address });
        await leg.reoffer({ ...leg.peer.remote, address: spelling });
        const early = (await Peer.open({ address })).aimAt(leg.channel);
        await early.say(noise(40));
        await early.waitFor(2);
        const sent = await leg.peer.say(noise(100));
        expectPayloads(await leg.peer.waitFor(5), sent);
      }
    });
  });

  it("can be the only family that the engine binds", async () => {
    await startEngine({ bind: "::1" });
    const { channel, peer } = await openEcho(V6);
    const sent = await peer.say(noise(100));
    expectPayloads(await peer.waitFor(5), sent);
    expect(await isBound(channel.local.port, "127.0.0.1")).to.equal(false);
  });
});

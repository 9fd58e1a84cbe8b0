const { expect } = require("chai");

const { expectSamples, expectToHear, hum, noise } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { openBridge, openEcho, openLeg, openMix } = require("../support/leg");
const { expectNothingMore, expectOneStream, expectPayloads, timestampSteps } = require("../support/packets");
const { record } = require("../support/recording");
const { settle } = require("../support/wait");
const { soupOf } = require("../support/wav");

async function direct(leg, direction) {
  expect(leg.channel.direction(direction)).to.equal(true);
  await settle();
}

/** Has both parties of a bridge speak, and gives how many packets each then got. */
async function exchange(a, b) {
  const before = [a, b].map(({ peer }) => peer.packets.length);
  await Promise.all([a.peer.say(noise(100, 1)), b.peer.say(noise(100, 2))]);
  await Promise.all([a.counted(), b.counted()]);
  await settle();
  return [a, b].map(({ peer }, i) => peer.packets.length - before[i]);
}

describe("direction", () => {
  useEngine();

  it("send:false stops prompts, digits and echo from the start", async () => {
    const leg = await openEcho({ direction: { send: false } });
    leg.channel.play(soupOf(noise(200)));
    leg.channel.dtmf("1");
    await leg.peer.say(noise(600));
    await leg.event("play end completed");
    expect((await leg.close()).stats.out.count).to.equal(0);
    expect(leg.peer.packets).to.be.empty;
  });

  it("send:false leaves a gap in the timestamps of a prompt, and none in the numbers", async () => {
    const leg = await openLeg();
    leg.channel.play({ ...soupOf(noise(100)), loop: true });
    await leg.peer.waitFor(5);
    await direct(leg, { send: false });
    await expectNothingMore(leg.peer);
    await direct(leg, { send: true });
    await leg.peer.listen(100);
    expectOneStream(leg);
    expect(Math.max(...timestampSteps(leg.peer.audio))).to.be.above(8 * 400);
  });

  it("recv:false discards input: nothing is echoed or recorded", async () => {
    const leg = await openEcho({ direction: { recv: false } });
    const recording = await record(leg, { numchannels: 1, direction: "in" });
    await leg.peer.say(noise(200));
    await leg.counted();
    await direct(leg, { recv: true });
    const speech = noise(200, 2);
    const sent = await leg.peer.say(speech);
    expectPayloads(await leg.peer.waitFor(10), sent);
    expectSamples((await recording.finish()).left, speech);
  });

  it("in a bridge, send:false silences only what goes to that leg", async () => {
    const [a, b] = await openBridge();
    await direct(a, { send: false });
    expect(await exchange(a, b)).to.deep.equal([0, 5]);
  });

  it("in a bridge, recv:false silences only what comes from that leg", async () => {
    const [a, b] = await openBridge();
    await direct(a, { recv: false });
    expect(await exchange(a, b)).to.deep.equal([5, 0]);
  });

  it("resets an omitted key to true, and a hold does not look like loss", async () => {
    const [a, b] = await openBridge();
    expect(await exchange(a, b)).to.deep.equal([5, 5]);
    await direct(a, { send: false, recv: false });
    expect(await exchange(a, b)).to.deep.equal([0, 0]);
    await direct(a, { recv: false });
    expect(await exchange(a, b)).to.deep.equal([5, 0]);
    await direct(a, {});
    expect(await exchange(a, b)).to.deep.equal([5, 5]);
    for (const leg of [a, b]) expectOneStream(leg);
  });

  it("in a conference, mutes or deafens one member", async () => {
    const legs = await openMix({ direction: { recv: false } }, { direction: { send: false } }, {});
    const [muted, deaf, other] = legs;
    hum(legs, [440, 700, 1200]);
    await Promise.all([expectToHear(muted, [700, 1200], [440]), expectToHear(other, [700], [440, 1200])]);
    expect(deaf.peer.packets).to.be.empty;

    for (const leg of legs) await direct(leg, {});
    await expectToHear(deaf, [440, 1200], [700]);
  });
});

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { silence } = require("../../examples/phone");
const { noise } = require("../support/audio");
const { describeTogether } = require("../support/engine");
const { mix, openChannel, openLeg } = require("../support/leg");
const { isBound, portRanges } = require("../support/ports");
const { record } = require("../support/recording");
const { expectClose } = require("../support/remote");
const { sleep, until } = require("../support/wait");
const { soupOf } = require("../support/wav");

const LIMIT_MS = 20_000;
const PAST_LIMIT_MS = LIMIT_MS + 2000;

/** Expects the leg to close at the limit, counted from `since`. */
async function expectIdleClose(leg, since, reason = "idle-timeout") {
  const event = await leg.event("close", { timeoutMs: 30_000 });
  expect(event.reason).to.equal(reason);
  expect(performance.now() - since).to.be.within(LIMIT_MS - 300, LIMIT_MS + 1200);
}

async function expectToStayOpen(leg) {
  await sleep(PAST_LIMIT_MS);
  expect(leg.log).to.be.empty;
  expect((await leg.close()).reason).to.equal("requested");
}

describeTogether("the idle timeout", 40_000, {
  async "closes a channel that hears nothing for 20 s"() {
    const leg = await openLeg();
    await expectIdleClose(leg, performance.now());
    await expectClose(leg.channel, { again: true });
  },

  async "counts from the last packet"() {
    const leg = await openLeg();
    await leg.peer.say(noise(2000));
    await expectIdleClose(leg, performance.now());
  },

  async "runs while a prompt plays"() {
    const leg = await openLeg();
    leg.channel.play({ ...soupOf(noise(1000)), loop: true });
    await expectIdleClose(leg, performance.now());
    expect(leg.log).to.deep.equal(["play start", "play end channelclosed", "close idle-timeout"]);
  },

  async "is not put off by datagrams that are not RTP"() {
    const leg = await openLeg();
    const opened = performance.now();
    await leg.peer.pace(Array(8).fill(Buffer.from("not a packet of any protocol")), 500);
    await expectIdleClose(leg, opened);
  },

  async "closes a mixed channel as idle, with every event, and leaves its partner"() {
    const talker = await openLeg();
    const quiet = await openLeg();
    const opened = performance.now();
    await mix(quiet, talker);
    talker.peer.talk(silence);
    const recording = await record(quiet);
    await expectIdleClose(quiet, opened, "idle");
    expect(quiet.log.slice(2)).to.deep.equal(["mix finished", "record finished.channelclosed", "close idle"]);
    expect((await recording.finished("channelclosed")).ms).to.be.above(LIMIT_MS - 1000);
    await sleep(2000);
    expect(talker.log).to.deep.equal(["mix start"]);
    await talker.close();
  },

  async "restarts on remote()"() {
    const leg = await openLeg();
    await sleep(2500);
    leg.channel.remote(leg.peer.remote);
    await expectIdleClose(leg, performance.now());
  },

  async "freezes while recv is false"() {
    const leg = await openLeg();
    const opened = performance.now();
    await sleep(2000);
    leg.channel.direction({ recv: false });
    const held = performance.now();
    await sleep(2000);
    leg.channel.direction({ recv: true });
    await expectIdleClose(leg, opened + (performance.now() - held));
  },

  async "spares a channel on hold"() {
    await expectToStayOpen(await openLeg({ direction: { recv: false } }));
  },

  async "spares a channel that has no remote yet"() {
    await expectToStayOpen(await openLeg({ remote: undefined }));
  },

  async "returns the port of every call that was closed or abandoned"() {
    const { peer } = await openLeg();
    const channels = await Promise.all(
      Array.from({ length: 12 }, () => openChannel([{ remote: peer.remote }])),
    );
    channels[0].mix(channels[1]);
    for (const channel of channels.slice(2, 6)) channel.mix(channels[6]);
    for (const channel of channels.slice(5, 9)) channel.close();

    await until(() => projectrtp.stats().channel.current === 0, "every channel to close", 35_000);
    const { available, totalcreated, totalclosed } = projectrtp.stats().channel;
    const { start, end } = (await portRanges()).engine;
    expect([available, totalclosed]).to.deep.equal([(end - start) / 2, totalcreated]);
    for (const { local } of channels) expect(await isBound(local.port), `port ${local.port}`).to.equal(false);
  },
});

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { noise } = require("../support/audio");
const { besideACall } = require("../support/bystander");
const { ChildEngine } = require("../support/child-engine");
const { defer } = require("../support/cleanup");
const { startEngine, stopEngine } = require("../support/engine");
const { rejection } = require("../support/errors");
const { tempPath } = require("../support/files");
const { openChannel, openEcho, openLeg } = require("../support/leg");
const { expectPayloads } = require("../support/packets");
const { isBound, portRanges, tryBind } = require("../support/ports");
const { until } = require("../support/wait");

const EMPTY_POOL = "no available rtp ports in pool";

/** Opens channels until one is refused. */
async function fill(opener) {
  const channels = [];
  while (channels.length < 1000) {
    try {
      channels.push(await openChannel([], opener));
    } catch (error) {
      return { channels, error };
    }
  }
  return expect.fail("no open was refused");
}

describe("ports", () => {
  let start;
  const usePorts = (from, to) => startEngine({ ports: { start: start + from, end: start + to } });
  const offsets = (channels) => channels.map(({ local }) => local.port - start);

  before(async () => ({ start } = (await portRanges()).engine));
  afterEach(stopEngine);

  it("are the even ones whose odd neighbour is below the end", async () => {
    await usePorts(1, 9);
    expect(projectrtp.stats().channel.available).to.equal(3);
    expect(offsets((await fill()).channels)).to.deep.equal([2, 4, 6]);
  });

  it("are bound in pairs, for IPv4 and IPv6, and free again by the close event", async () => {
    await usePorts(0, 2);
    const leg = await openLeg();
    const bound = async () => [await isBound(start), await isBound(start + 1), await isBound(start, "::1")];
    expect(await bound()).to.deep.equal([true, true, true]);
    await leg.close();
    expect(await bound()).to.deep.equal([false, false, false]);
  });

  it("are reused in the order they were freed", async () => {
    await usePorts(0, 8);
    const legs = [await openLeg(), await openLeg(), await openLeg()];
    await legs[2].close();
    await legs[0].close();
    expect(offsets((await fill()).channels)).to.deep.equal([6, 4, 0]);
  });

  it("are skipped while another program has either of the pair", async () => {
    await usePorts(0, 8);
    const squatters = [await tryBind(start), await tryBind(start + 3)];
    const evict = () => Promise.all(squatters.splice(0).map((s) => new Promise((done) => s.close(done))));
    defer(evict);

    const { channels, error } = await fill();
    expect(offsets(channels)).to.deep.equal([4, 6]);
    expect(error.message).to.include(EMPTY_POOL);
    await evict();
    expect(offsets((await fill()).channels)).to.have.members([0, 2]);
  });

  it("run out with a clear refusal that harms no live call", async () => {
    await usePorts(0, 20);
    await besideACall(async () => {
      const { channels, error } = await fill();
      expect(channels).to.have.length(8);
      expect(error).to.be.an("error").with.property("message", EMPTY_POOL);
      expect(projectrtp.stats().channel).to.include({ current: 10, available: 0, totalcreated: 10 });
    });
  });

  it("can be taken again from inside the close event, over and over", async () => {
    await usePorts(0, 2);
    let channel = await openChannel();
    for (let round = 0; round < 100; round++) {
      channel = await new Promise((resolve) => {
        channel.em.once("close", () => resolve(openChannel()));
        channel.close();
      });
    }
    expect(projectrtp.stats().channel).to.include({ current: 1, totalcreated: 101, totalclosed: 100 });
  });

  it("carry nothing over to the next call", async () => {
    await usePorts(0, 2);
    const first = await openEcho();
    await first.peer.say(noise(100));
    await first.close();
    const second = await openEcho();
    const sent = await second.peer.say(noise(100, 2));
    expectPayloads(await second.peer.waitFor(5), sent);
    expect((await second.close()).stats.in).to.include({ count: 5, dropped: 0, skip: 0 });
  });

  it("all return after rounds of mixing and closing at once", async () => {
    await usePorts(0, 20);
    for (let round = 0; round < 20; round++) {
      const { channels } = await fill();
      expect(channels).to.have.length(10);
      channels.forEach((channel, i) => channel.mix(channels[(i * round + 1) % 10]));
      for (const channel of channels) channel.close();
      await until(() => projectrtp.stats().channel.available === 10, "every port to return");
    }
    expect(projectrtp.stats().channel).to.include({ current: 0, totalclosed: 200 });
  });

  it("are not spent on an open with bad options", async () => {
    await usePorts(0, 2);
    await rejection(openChannel([{ id: 7 }]));
    expect(offsets([await openChannel()])).to.deep.equal([0]);
  });
});

describe("running out of file descriptors", () => {
  afterEach(stopEngine);

  it("refuses only that open or recording, with the cause, and recovers", async () => {
    const opener = await ChildEngine.start({ ulimit: "-n 80" });
    const pairs = (await opener.stats()).channel.available;
    await besideACall(
      async () => {
        const spare = await openLeg({ opener });
        const { channels, error } = await fill(opener);
        expect(error.message).to.match(/too many open files/i);
        const current = channels.length + 3;
        expect((await opener.stats()).channel).to.include({ current, available: pairs - current });

        // A channel needs two descriptors, so one may be left.
        for (const file of [tempPath(), tempPath()]) await spare.channel.record({ file });
        expect((await spare.event("record finished.open-failed")).reason).to.match(/too many open files/i);

        await spare.close();
        const { peer } = await openEcho({ opener });
        const sent = await peer.say(noise(100));
        expectPayloads(await peer.waitFor(5), sent);
      },
      { opener },
    );
  });
});

const path = require("node:path");

const { expect } = require("chai");

const { PCMA, join } = require("../../examples/phone");
const { excerpt, expectSamples, noise, padded, through } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { tempPath } = require("../support/files");
const { openLeg } = require("../support/leg");
const packets = require("../support/packets");
const { expectRefusal } = require("../support/remote");
const { settle, sleep } = require("../support/wait");
const { soupOf, wavFile } = require("../support/wav");

const { expectGapless, expectNothingMore, expectOneStream, marked, timestampSteps } = packets;

const [FIRST, SECOND] = [noise(200, 1), noise(100, 2)];
const [first, second] = [wavFile(FIRST), wavFile(SECOND)];
const LOOP = { files: [{ wav: first }], loop: true };

/** Expects a soup to complete, having sent exactly these parts, padded to a whole packet. */
async function expectToPlay(soup, parts, options) {
  const leg = await openLeg(options);
  expect(leg.channel.play(soup)).to.equal(true);
  await leg.event("play end");
  const { stats } = await leg.close();
  await leg.peer.waitFor(stats.out.count);

  expectSamples(leg.peer.heard, padded(join(parts)));
  expectGapless(leg.peer.packets);
  expect(leg.log).to.deep.equal(["play start", "play end completed", "close requested"]);
}

describe("play", () => {
  useEngine();

  it("sends a file in real time, between start and end", async () => {
    const leg = await openLeg();
    const prompt = noise(600);
    const soup = soupOf(prompt);
    const calledAt = performance.now();
    leg.channel.play(soup);
    await leg.event("play end");
    expect(performance.now() - calledAt).to.be.at.least(600);

    await expectNothingMore(leg.peer);
    expect(leg.events).to.deep.equal([
      { action: "play", event: "start", reason: "new" },
      { action: "play", event: "end", reason: "completed" },
    ]);
    expectSamples(leg.peer.heard, prompt);
    expectOneStream(leg);
    expect(marked(leg.peer.packets)).to.be.empty;
  });

  it("starts each channel's stream at its own sequence number and timestamp", async () => {
    const legs = await Promise.all(Array.from({ length: 8 }, () => openLeg()));
    for (const { channel } of legs) channel.play(LOOP);
    const starts = await Promise.all(legs.map(async ({ peer }) => (await peer.waitFor(1))[0]));
    for (const field of ["sequence", "timestamp"]) {
      const values = packets.valuesOf(starts, field);
      expect(Math.max(...values) - Math.min(...values), `the spread of ${field}`).to.be.above(1000);
    }
  });

  it("encodes for the channel's codec", () =>
    expectToPlay({ files: [{ wav: first }] }, [through(PCMA, FIRST)], { codec: PCMA }));

  describe("a soup", () => {
    it("joins files with no gap, even within a packet, and pads the last packet", () => {
      const parts = [noise(33, 1), noise(5, 2), noise(71.125, 3)];
      return expectToPlay({ files: parts.map((part) => ({ wav: wavFile(part) })) }, parts);
    });

    it("may be wrapped in { soup }", () => expectToPlay({ soup: { files: [{ wav: first }] } }, [FIRST]));

    it("may name a file relative to the working directory", () =>
      expectToPlay({ files: [{ wav: path.relative(process.cwd(), first) }] }, [FIRST]));

    it("skips missing files and unknown keys", () => {
      const files = [{ wav: tempPath() }, { wav: first, pcmu: tempPath() }, { g729: first }, { wav: second }];
      return expectToPlay({ files }, [FIRST, SECOND]);
    });

    it("trims with start and stop, both from the start of the file", () => {
      const trims = [{ start: 150 }, { stop: 30 }, { start: 45, stop: 110 }, { start: 0, stop: 0 }];
      const files = [...trims, { start: 190, stop: 9000 }].map((trim) => ({ wav: first, ...trim }));
      const parts = [[150], [0, 30], [45, 110], [0], [190]].map((range) => excerpt(FIRST, ...range));
      return expectToPlay({ files }, parts);
    });

    it("repeats a file, and the whole soup, n times in all", () => {
      const files = [{ wav: first, start: 20, stop: 50, loop: 3 }, { wav: second }];
      const once = [...Array(3).fill(excerpt(FIRST, 20, 50)), SECOND];
      return expectToPlay({ files, loop: 2 }, [...once, ...once]);
    });

    it("plays once for any other loop", async () => {
      for (const loop of [false, 0, 1, -1, null]) {
        await expectToPlay({ files: [{ wav: second, loop }], loop }, [SECOND]);
      }
    });

    it("plays once for a loop that is neither a boolean nor a number", () =>
      expectToPlay({ files: [{ wav: second, loop: "yes" }], loop: "yes" }, [SECOND]));

    it("repeats a file, or the whole soup, for ever", async () => {
      const cases = [
        [{ files: [{ wav: first }, { wav: second, loop: true }] }, [FIRST, ...Array(7).fill(SECOND)]],
        [{ files: [{ wav: first }, { wav: second }], loop: true }, Array(3).fill([FIRST, SECOND]).flat()],
      ];
      for (const [soup, parts] of cases) {
        const leg = await openLeg();
        leg.channel.play(soup);
        expectGapless(await leg.peer.waitFor(45));
        expectSamples(excerpt(leg.peer.heard, 0, 900), join(parts));
        expect(leg.log).to.deep.equal(["play start"]);
      }
    });

    it("ends instead of looping over no audio", async () => {
      const nothing = [
        { wav: wavFile([]) },
        { wav: first, start: 5000 },
        { wav: first, start: 90, stop: 40 },
      ];
      for (const entry of nothing) {
        const leg = await openLeg();
        expect(leg.channel.play({ files: [{ ...entry, loop: true }], loop: true })).to.equal(true);
        await leg.event("play end completed");
        expect(leg.peer.packets).to.be.empty;
      }
    });

    it("is refused, changing nothing, if no entry names an existing file", async () => {
      const leg = await openLeg();
      leg.channel.play(LOOP);
      const soups = [undefined, {}, { files: [] }, { files: [{}] }, { files: [{ wav: tempPath() }] }];
      for (const soup of [...soups, { files: [{ g729: first }] }]) await expectRefusal(leg, "play", soup);
      await leg.peer.waitFor(20);
      expectSamples(excerpt(leg.peer.heard, 0, 400), join([FIRST, FIRST]));
      expect(leg.log).to.deep.equal(["play start"]);
    });
  });

  describe("control", () => {
    it("replaces a prompt with the next, in one stream", async () => {
      const leg = await openLeg();
      leg.channel.play(LOOP);
      await leg.peer.waitFor(3);
      leg.channel.play({ files: [{ wav: second }] });
      await leg.event("play end completed");
      await settle();
      expect(leg.log).to.deep.equal(["play start", "play end replaced", "play start", "play end completed"]);
      expectSamples(leg.peer.heard.subarray(-SECOND.length), SECOND);
      expectOneStream(leg);
    });

    it("keeps the RTP clock running between prompts", async () => {
      const leg = await openLeg();
      leg.channel.play({ files: [{ wav: second }] });
      await leg.peer.waitFor(5);
      await sleep(1000);
      leg.channel.play({ files: [{ wav: second }] });
      const received = await leg.peer.waitFor(10);
      const gap = timestampSteps(received)[4];
      expect(gap % 160).to.equal(0);
      expect(gap / 8).to.be.closeTo(received[5].at - received[4].at, 200);
      expectOneStream(leg);
    });

    it("stops", async () => {
      const leg = await openLeg();
      leg.channel.play(LOOP);
      await leg.peer.waitFor(3);
      expect([leg.channel.stopplay(), leg.channel.stopplay()]).to.deep.equal([true, true]);
      await expectNothingMore(leg.peer);
      expect(leg.log).to.deep.equal(["play start", "play end stopped"]);
    });

    it("pauses in silence and resumes where it was", async () => {
      const leg = await openLeg();
      const prompt = noise(800);
      leg.channel.play(soupOf(prompt));
      await leg.peer.waitFor(3);
      expect([leg.channel.pauseplay(), leg.channel.pauseplay()]).to.deep.equal([true, true]);
      await expectNothingMore(leg.peer);
      expect([leg.channel.resumeplay(), leg.channel.resumeplay()]).to.deep.equal([true, true]);
      await leg.event("play end completed");
      await leg.peer.waitFor(40);

      expect(leg.events.slice(1, -1)).to.deep.equal([
        { action: "play", event: "paused" },
        { action: "play", event: "resumed" },
      ]);
      expectSamples(leg.peer.heard, prompt);
      expectOneStream(leg);
    });

    it("plays a new prompt that replaces a paused one", async () => {
      const leg = await openLeg();
      leg.channel.play(LOOP);
      leg.channel.pauseplay();
      leg.channel.play({ files: [{ wav: second }] });
      await leg.event("play end completed");
      expect(leg.log.slice(1, -1)).to.deep.equal(["play paused", "play end replaced", "play start"]);
    });

    it("raises nothing when there is no prompt to control", async () => {
      const leg = await openLeg();
      const { channel } = leg;
      expect([channel.pauseplay(), channel.resumeplay(), channel.stopplay()]).to.deep.equal([
        true,
        true,
        true,
      ]);
      await leg.close();
      expect(leg.log).to.deep.equal(["close requested"]);
    });

    for (const spelling of ["interupt", "interrupt"]) {
      it(`ends on a digit with ${spelling}:true, before the digit's event`, async () => {
        const leg = await openLeg();
        leg.channel.play({ ...LOOP, [spelling]: true });
        await leg.peer.waitFor(3);
        await leg.peer.press("3");
        await expectNothingMore(leg.peer);
        expect(leg.log).to.deep.equal(["play start", "play end telephone-event", "telephone-event 3"]);
      });
    }

    it("otherwise plays through a digit", async () => {
      const leg = await openLeg();
      leg.channel.play(LOOP);
      await leg.peer.waitFor(3);
      await leg.peer.press("3");
      await leg.peer.listen(200);
      expect(leg.log).to.deep.equal(["play start", "telephone-event 3"]);
      expectGapless(leg.peer.packets);
    });
  });
});

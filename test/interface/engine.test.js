const { availableParallelism } = require("node:os");

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { expectSamples, noise } = require("../support/audio");
const { defer } = require("../support/cleanup");
const { ENGINE_DEFAULTS, startEngine, stopEngine } = require("../support/engine");
const { tempPath } = require("../support/files");
const { openBridge, openChannel, openEcho, openLeg } = require("../support/leg");
const { expectPayloads } = require("../support/packets");
const { isBound, portRanges } = require("../support/ports");
const { inFreshProcess } = require("../support/programs");
const { record } = require("../support/recording");
const { readWav, soupOf } = require("../support/wav");

describe("the engine", () => {
  afterEach(stopEngine);

  describe("run and stats", () => {
    it("has 5000 port pairs and at most a worker a core by default", () => {
      projectrtp.run({ io: ENGINE_DEFAULTS.io });
      const { channel, workercount } = projectrtp.stats();
      expect(channel).to.deep.equal({ current: 0, available: 5000, totalcreated: 0, totalclosed: 0 });
      // A CPU quota can lower the count without Node knowing.
      expect(workercount).to.be.within(1, availableParallelism());
    });

    it("takes its settings from the first run and ignores repeats", async () => {
      const { start } = (await portRanges()).engine;
      await startEngine({ workers: 3, ports: { start, end: start + 10 } });
      await openChannel();
      projectrtp.run({ workers: 1, ports: { start, end: start + 100 } });
      expect(projectrtp.stats().workercount).to.equal(3);
      expect(projectrtp.stats().channel).to.include({ current: 1, available: 4 });
    });

    it("gives a fresh object each time", async () => {
      await startEngine();
      const first = projectrtp.stats();
      first.instance = "added";
      first.channel.current = 99;
      expect(projectrtp.stats()).to.have.all.keys("channel", "workercount", "io");
      expect(projectrtp.stats().channel.current).to.equal(0);
    });

    it("counts a channel out, port included, before its close event", async () => {
      await startEngine();
      const { available } = projectrtp.stats().channel;
      const [leg] = [await openLeg(), await openLeg()];
      const whileOpen = projectrtp.stats().channel;
      let atClose;
      leg.channel.em.prependListener("all", () => (atClose = projectrtp.stats().channel));
      await leg.close();
      expect(whileOpen).to.deep.equal({
        current: 2,
        available: available - 2,
        totalcreated: 2,
        totalclosed: 0,
      });
      expect(atClose).to.deep.equal({
        current: 1,
        available: available - 1,
        totalcreated: 2,
        totalclosed: 1,
      });
    });

    it("starts by itself for the first channel", async () => {
      const { port, channel } = await inFreshProcess(async () => {
        const { projectrtp } = require("rtpmesh");
        const { local } = await projectrtp.openchannel();
        return { port: local.port, ...projectrtp.stats() };
      });
      expect(port).to.be.within(10000, 19998);
      expect(channel).to.include({ current: 1, available: 4999 });
    });

    it("binds only the address that it is given", async () => {
      await startEngine({ bind: "127.0.0.1" });
      const { channel, peer } = await openEcho();
      expect(await isBound(channel.local.port, "127.0.0.1")).to.equal(true);
      expect(await isBound(channel.local.port, "::1")).to.equal(false);
      const sent = await peer.say(noise(100));
      expectPayloads(await peer.waitFor(5), sent);
    });

    it("carries media whatever the DSCP", async () => {
      await startEngine({ dscp: 34 });
      for (const options of [{}, { dscp: 0 }, { dscp: 63, address: "::1" }]) {
        const { peer } = await openEcho(options);
        const sent = await peer.say(noise(60));
        expectPayloads(await peer.waitFor(3), sent);
      }
    });
  });

  describe("setaddress and setprivateaddress", () => {
    it("change only what later channels report", async () => {
      await startEngine();
      const earlier = await openChannel();
      defer(() => projectrtp.setaddress("127.0.0.1"));
      defer(() => projectrtp.setprivateaddress("127.0.0.1"));
      projectrtp.setaddress("127.0.0.8");
      projectrtp.setprivateaddress("127.0.0.9");
      const { channel, peer } = await openEcho();

      expect(earlier.local).to.include({ address: "127.0.0.1", privateaddress: "127.0.0.1" });
      expect(channel.local).to.include({ address: "127.0.0.8", privateaddress: "127.0.0.9" });
      const sent = await peer.say(noise(100));
      expectPayloads(await peer.waitFor(5), sent);
    });
  });

  describe("shutdown", () => {
    it("resolves after every channel has closed and every file is complete", async () => {
      await startEngine();
      const [a, b] = await openBridge();
      const [player, recorder] = [await openLeg(), await openLeg()];
      player.channel.play({ ...soupOf(noise(100)), loop: true });
      await player.event("play start");
      const { file } = await record(recorder, { numchannels: 1 });
      const speech = noise(200);
      await recorder.peer.say(speech);
      await recorder.counted();

      await projectrtp.shutdown();

      for (const { log } of [a, b])
        expect(log).to.deep.equal(["mix start", "mix finished", "close shutdown"]);
      expect(player.log).to.deep.equal(["play start", "play end channelclosed", "close shutdown"]);
      expect(recorder.log.slice(1)).to.deep.equal(["record finished.channelclosed", "close shutdown"]);
      expectSamples(readWav(file).left, speech);
      expect(projectrtp.stats().channel).to.include({ current: 0, totalcreated: 4, totalclosed: 4 });
      expect(await isBound(a.channel.local.port)).to.equal(false);
    });

    it("can be called twice at once, and again afterwards", async () => {
      await startEngine();
      const leg = await openLeg();
      const first = projectrtp.shutdown();
      await projectrtp.shutdown();
      expect(leg.log).to.deep.equal(["close shutdown"]);
      await first;
      await projectrtp.shutdown();
      expect(leg.channel.echo()).to.equal(false);
    });

    it("lets run start a fresh engine, which old channels cannot touch", async () => {
      await startEngine();
      const old = await openLeg();
      await projectrtp.shutdown();

      const { start } = (await portRanges()).engine;
      await startEngine({ workers: 1, ports: { start, end: start + 6 } });
      expect(projectrtp.stats().workercount).to.equal(1);
      expect(projectrtp.stats().channel).to.include({ current: 0, available: 3, totalcreated: 0 });
      const { peer, events } = await openEcho();
      expect(old.channel.close()).to.equal(false);
      const sent = await peer.say(noise(100));
      expectPayloads(await peer.waitFor(5), sent);
      expect(events).to.be.empty;
    });
  });

  describe("in a process", () => {
    const childParams = async () => ({ ...ENGINE_DEFAULTS, ports: (await portRanges()).child });

    it("does not keep it alive with channels open", async () => {
      const job = { params: await childParams(), soup: soupOf(noise(100)), file: tempPath() };
      const result = await inFreshProcess(async ({ params, soup, file }) => {
        const { projectrtp } = require("rtpmesh");
        projectrtp.run(params);
        const [a, b] = [await projectrtp.openchannel(() => {}), await projectrtp.openchannel()];
        const accepted = [a.mix(b), a.play({ ...soup, loop: true }), b.record({ file })];
        return { accepted, open: projectrtp.stats().channel.current };
      }, job);
      expect(result).to.deep.equal({ accepted: [true, true, true], open: 2 });
    });

    it("keeps it alive until shutdown resolves", async () => {
      const reasons = await inFreshProcess(
        async (params) => {
          const { projectrtp } = require("rtpmesh");
          projectrtp.run(params);
          const seen = [];
          await projectrtp.openchannel(({ reason }) => seen.push(reason));
          await projectrtp.shutdown();
          return seen;
        },
        await childParams(),
      );
      expect(reasons).to.deep.equal(["shutdown"]);
    });

    it("turns a listener's exception into an uncaught one, and loses no later event", async () => {
      const result = await inFreshProcess(
        async (params) => {
          const { projectrtp } = require("rtpmesh");
          projectrtp.run(params);
          const [uncaught, actions] = [[], []];
          process.on("uncaughtException", ({ message }) => uncaught.push(message));
          process.on("unhandledRejection", () => uncaught.push("an unhandled rejection"));
          const a = await projectrtp.openchannel(({ action, event }) => {
            actions.push(action);
            if (event === "start") throw new Error("from the listener");
          });
          a.mix(await projectrtp.openchannel());
          await projectrtp.shutdown();
          await new Promise((resolve) => setTimeout(resolve, 10));
          return { uncaught, actions };
        },
        await childParams(),
      );
      expect(result).to.deep.equal({ uncaught: ["from the listener"], actions: ["mix", "mix", "close"] });
    });
  });
});

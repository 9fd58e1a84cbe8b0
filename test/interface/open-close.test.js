const { EventEmitter, once } = require("node:events");

const { expect } = require("chai");
const sinon = require("sinon");

const { noise } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { rejection } = require("../support/errors");
const { tempPath } = require("../support/files");
const { openBridge, openChannel, openEcho, openLeg } = require("../support/leg");
const { expectNothingMore, expectPayloads, valuesOf } = require("../support/packets");
const { Peer } = require("../support/peer");
const { record } = require("../support/recording");
const { REMOTE, bare, either, expectClose, refusalOf } = require("../support/remote");
const { settle } = require("../support/wait");
const { soupOf } = require("../support/wav");

const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;

describe("a channel", () => {
  useEngine();

  describe("opening", () => {
    it("describes its own end", async () => {
      const { id, uuid, em, local } = await openChannel();
      expect(id).to.match(UUID);
      expect(uuid).to.match(UUID);
      expect(em).to.be.instanceOf(EventEmitter);
      expect(local).to.have.all.keys(
        "port",
        "ssrc",
        "iceufrag",
        "icepwd",
        "address",
        "privateaddress",
        "dtls",
      );
      expect(local).to.include({ address: "127.0.0.1", privateaddress: "127.0.0.1" });
      expect(local.icepwd).to.match(/^[A-Za-z0-9]{24}$/);
      expect(local.dtls).to.have.all.keys("fingerprint", "enabled", "icepwd");
      expect(local.dtls).to.include({ enabled: false, icepwd: local.icepwd });
    });

    it("keeps a given id, which may repeat, and a given ICE password", async () => {
      const params = { id: "call-1", local: { icepwd: "chosenbythecaller0123456" } };
      const [a, b] = [await openChannel([params]), await openChannel([params])];
      expect([a.id, b.id]).to.deep.equal(["call-1", "call-1"]);
      expect(a.uuid).to.not.equal(b.uuid);
      expect(a.local.icepwd).to.equal("chosenbythecaller0123456");
    });

    it("gives channels opened together their own port, unsigned SSRC and password", async () => {
      const channels = await Promise.all(Array.from({ length: 50 }, () => openChannel()));
      const locals = channels.map(({ local }) => local);
      for (const field of ["port", "ssrc", "icepwd"])
        expect(valuesOf(locals, field), field).to.have.length(50);
      for (const { ssrc } of locals) expect(ssrc).to.equal(ssrc >>> 0);
    });

    it("takes a callback alone, after params, or after undefined", async () => {
      for (const leading of [[], [{}], [undefined]]) {
        const listener = sinon.spy();
        const channel = await openChannel([...leading, listener]);
        channel.close();
        await once(channel.em, "close");
        sinon.assert.calledOnceWithMatch(listener, { action: "close", reason: "requested" });
      }
    });

    it("opens another through a channel", async () => {
      const parent = await openLeg({ id: "parent" });
      const child = await openEcho({ opener: parent.channel });
      expect(child.channel.id).to.match(UUID);
      await parent.close();
      const sent = await child.peer.say(noise(100));
      expectPayloads(await child.peer.waitFor(5), sent);
      expect(child.log).to.be.empty;
    });

    it("ignores unknown keys, and sends PCMU when no codec is named", async () => {
      const peer = await Peer.open();
      const { address, port } = peer.remote;
      const params = {
        colour: "red",
        forcelocal: true,
        remote: { address, port, icepwd: "unused", ptime: 20 },
      };
      const channel = await openChannel([params]);
      channel.play({ ...soupOf(noise(60)), volume: 11 });
      expect(valuesOf(await peer.waitFor(3), "payloadType")).to.deep.equal([0]);
    });

    it("ignores all of a remote that lacks its address or its port", async () => {
      for (const missing of ["address", "port"]) {
        const peer = await Peer.open();
        const channel = await openChannel([{ remote: { ...peer.remote, codec: 8, [missing]: undefined } }]);
        channel.play({ ...soupOf(noise(100)), loop: true });
        await settle();
        expect(peer.packets).to.be.empty;

        peer.aimAt(channel).send(peer.packetize(noise(20)));
        expect(valuesOf(await peer.waitFor(3), "payloadType")).to.deep.equal([0]);
      }
    });

    it("refuses a bad DTLS fingerprint rather than fall back to plain RTP", async () => {
      const leg = await openLeg();
      const remote = { ...leg.peer.remote, dtls: { fingerprint: { hash: "00:11" }, mode: "active" } };
      expect((await rejection(openChannel([{ remote }]))).message).to.match(/dtls/i);
      if (!REMOTE) return void expect(() => leg.channel.remote(remote)).to.throw(Error, /dtls/i);
      leg.channel.remote(remote);
      expect(await refusalOf(leg, "remote")).to.match(/dtls/i);
    });
  });

  describe("events", () => {
    it("has none for opening, remote, direction, echo or dtmf, and sends nothing unasked", async () => {
      const { channel, peer, events } = await openLeg();
      await peer.say(noise(200));
      await settle();
      expect(peer.packets).to.be.empty;

      const results = [channel.remote(peer.remote), channel.direction({}), channel.echo()];
      expect(results).to.deep.equal([either(true, undefined), true, true]);
      await channel.dtmf("1");
      await peer.waitFor(14, "dtmf");
      expect(events).to.be.empty;
    });

    it("delivers each later than the call, to all and then to its action", async () => {
      const [a, b] = [await openLeg(), await openLeg()];
      const [named, all] = [sinon.spy(), sinon.spy()];
      a.channel.em.on("mix", named).on("all", all);
      a.channel.mix(b.channel);
      sinon.assert.notCalled(all);

      const event = await a.event("mix start");
      sinon.assert.callOrder(all, named);
      const [delivered] = all.firstCall.args;
      expect(bare(delivered, a.channel)).to.deep.equal(event);
      for (const spy of [all, named]) sinon.assert.calledOnceWithExactly(spy, sinon.match.same(delivered));
    });

    it("applies thousands of calls in order, dropping none", async () => {
      const leg = await openLeg();
      leg.channel.play({ ...soupOf(noise(100)), loop: true });
      const expected = ["play start"];
      for (let i = 0; i < 3000; i++) {
        leg.channel.pauseplay();
        leg.channel.resumeplay();
        expected.push("play paused", "play resumed");
      }
      await leg.close();
      expect(leg.log).to.deep.equal([...expected, "play end channelclosed", "close requested"]);
    });
  });

  describe("closing", () => {
    it("takes effect once, and raises one event", async () => {
      const leg = await openLeg();
      await Promise.all([expectClose(leg.channel), expectClose(leg.channel, { again: true })]);
      expect(await leg.event("close")).to.have.all.keys("action", "reason", "stats");
      await expectClose(leg.channel, { again: true });
      await settle();
      expect(leg.log).to.deep.equal(["close requested"]);
    });

    it("takes a string as the reason and ignores an object", async () => {
      const [a, b] = [await openLeg(), await openLeg()];
      await expectClose(a.channel, { argument: "hung up" });
      await expectClose(b.channel, { argument: { timeout: 8000 } });
      expect((await a.event("close")).reason).to.equal("hung up");
      expect((await b.event("close")).reason).to.equal("requested");
    });

    it("ends the mix, the prompt and each recorder, oldest first, before close", async () => {
      const [leg, other] = await openBridge();
      const recordings = [await record(leg), await record(leg), await record(leg)];
      leg.channel.play({ ...soupOf(noise(100)), loop: true });
      await other.peer.waitFor(3);
      const before = leg.events.length;
      await leg.close();

      const finished = recordings.map(() => "record finished.channelclosed");
      const expected = ["mix finished", "play end channelclosed", ...finished, "close requested"];
      expect(leg.log.slice(before)).to.deep.equal(expected);
      expect(valuesOf(leg.events.slice(-4, -1), "file")).to.deep.equal(valuesOf(recordings, "file"));
    });

    it("stops sending", async () => {
      const leg = await openLeg();
      leg.channel.play({ ...soupOf(noise(100)), loop: true });
      leg.channel.dtmf("123456");
      await leg.peer.waitFor(3, "packets");
      await leg.close();
      await expectNothingMore(leg.peer);
    });

    it("refuses every later call, before and after its event", async () => {
      const [leg, other] = [await openLeg(), await openLeg()];
      const { channel, peer } = leg;
      const [soup, options] = [soupOf(noise(100)), { file: tempPath() }];
      const calls = {
        direction: [{}],
        echo: [],
        unmix: [],
        play: [soup],
        stopplay: [],
        pauseplay: [],
        resumeplay: [],
        record: [options],
        playrecord: [{ soup, record: options }],
        configure: [{ mute: true }],
      };
      const expectRefusals = async () => {
        for (const [name, args] of Object.entries(calls))
          expect(channel[name](...args), name).to.equal(false);
        expect(channel.remote(peer.remote), "remote").to.equal(either(false, undefined));
        const mixes = [channel.mix(other.channel), other.channel.mix(channel)];
        expect(REMOTE ? await Promise.all(mixes) : mixes, "mixing, either way").to.deep.equal([false, false]);
        expect(await channel.dtmf("1")).to.equal(either(undefined, false));
      };

      channel.close();
      await expectRefusals();
      await leg.event("close");
      await expectRefusals();
      await settle();
      expect([...leg.log, ...other.log]).to.deep.equal(["close requested"]);
    });
  });
});

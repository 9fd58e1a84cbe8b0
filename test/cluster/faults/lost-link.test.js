const { expect } = require("chai");

const { bytesOf, expectFrames } = require("../../support/audio");
const { cleanUp } = require("../../support/cleanup");
const { openLeg } = require("../../support/leg");
const { listenTo, speakTo } = require("../../support/streams");
const { settle, sleep, until } = require("../../support/wait");
const fleet = require("./support/fleet");

const { closesOf, expectFoundSince, expectHeard, keepSending, keepTalking, mixOn, reaches } = fleet;

/** Each breaks the path so that frames sent from now on are lost on the way. */
const FAULTS = {
  async cut(proxy) {
    proxy.blackHole();
    await sleep(300);
    proxy.cut();
  },
  "black-holed": (proxy) => proxy.blackHole(),
};

/** The keys that a peer has been sent. All reports of one press share a timestamp. */
function keysSentTo({ peer }) {
  return [...new Map(peer.dtmf.map(({ timestamp, report }) => [timestamp, report.key])).values()].join("");
}

for (const dialler of fleet.DIALLERS) {
  describe(`a link that the ${dialler} dialled`, function () {
    this.timeout(40_000);
    afterEach(cleanUp);

    for (const [name, fault] of Object.entries(FAULTS)) {
      it(`loses and repeats nothing when ${name} and restored`, async () => {
        const { node, proxy } = await fleet.startProxied(dialler, { grace: 20_000 });
        const [talker, hearer] = await mixOn([node, node]);
        const [written, keyed] = [await openLeg(), await openLeg()];
        const [listener, speaker] = [await listenTo(talker, { direction: "in" }), speakTo(written)];
        const stopTalking = keepTalking(talker);
        const stopWriting = keepSending((frame) => speaker.writer.write(bytesOf(frame)));
        const keys = (command, pressed) => keyed.channel.dtmf(command) && keyed.peer.press(pressed);

        await keys("1", "5");
        const start = performance.now();
        const missed = reaches(node, "down").then(() => expectFoundSince(start));
        await Promise.all([fault(proxy), keys("2", "6"), missed]);
        await keys("3", "7");
        const heardSoFar = hearer.peer.audio.length;
        await hearer.peer.waitFor(heardSoFar + 5);
        proxy.restore();
        await reaches(node, "active");
        await keys("4", "8");

        const [said, wrote] = await Promise.all([stopTalking(), stopWriting()]);
        speaker.writer.end();
        await expectHeard(hearer, said);
        await talker.close();
        await listener.event("end");
        expectFrames(listener.sides[0], said);
        await speaker.event("finish");
        await until(() => keysSentTo(keyed).endsWith("4") && keyed.digits.endsWith("8"), "the last keys");
        await settle();
        expectFrames(written.peer.heard, wrote);
        expect([keysSentTo(keyed), keyed.digits]).to.deep.equal(["1234", "5678"]);
        expect([hearer, written, keyed].flatMap(closesOf)).to.deep.equal([]);
      });
    }

    it("closes its channels at both ends after the grace period, and serves new ones later", async () => {
      const { node, proxy } = await fleet.startProxied(dialler, { grace: 600 });
      const legs = await mixOn([node, node]);

      const start = performance.now();
      proxy.cut();
      await legs[0].event("close");
      expect(performance.now() - start, "ms of grace").to.be.above(550);
      await until(() => node.closes.length === 2, "the node's own closes");
      expect(node.closes).to.deep.equal(["server-lost", "server-lost"]);
      await node.carries(0);

      proxy.restore();
      await reaches(node, "active");
      const [talker, hearer] = await mixOn([node, node]);
      const stop = keepTalking(talker);
      await hearer.peer.waitFor(5);
      await expectHeard(hearer, await stop());
      expect(legs.map(closesOf)).to.deep.equal([["close node-lost"], ["close node-lost"]]);
    });
  });
}

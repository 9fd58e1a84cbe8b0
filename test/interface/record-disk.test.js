const { createReadStream, mkdirSync } = require("node:fs");
const path = require("node:path");
const { buffer } = require("node:stream/consumers");

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { excerpt, expectSamples, noise } = require("../support/audio");
const { besideACall } = require("../support/bystander");
const { ChildEngine } = require("../support/child-engine");
const { startEngine, stopEngine } = require("../support/engine");
const { tempFifo, tempPath } = require("../support/files");
const { openEcho, openLeg } = require("../support/leg");
const { expectGapless, expectPayloads } = require("../support/packets");
const { Recording, record } = require("../support/recording");
const { settle } = require("../support/wait");
const { HEADER_BYTES, deinterleave, readWav, soupOf } = require("../support/wav");

/** Starts a recording whose disk is stalled until `release()`, which resolves with the left side written. */
function stalledRecording(leg) {
  const recording = new Recording(leg, tempFifo());
  leg.channel.record({ file: recording.file });
  const release = async () => {
    const bytes = await buffer(createReadStream(recording.file));
    return deinterleave(bytes.subarray(HEADER_BYTES), 2)[0];
  };
  return { recording, release };
}

describe("recording to a disk", function () {
  this.timeout(30_000);
  beforeEach(() => startEngine());
  afterEach(stopEngine);

  it("reports a file that cannot be opened, and the call goes on", async () => {
    const leg = await openEcho();
    const directory = tempPath("directory");
    mkdirSync(directory);
    for (const file of [path.join(tempPath("absent"), "a.wav"), directory]) {
      expect(leg.channel.record({ file })).to.equal(true);
      const recording = new Recording(leg, file);
      const { event, reason } = await recording.event("finished");
      expect(event).to.match(/^finished\.open-failed: \S/);
      expect(recording.events).to.deep.equal([
        { action: "record", event: `finished.${reason}`, file, reason },
      ]);
    }
    const sent = await leg.peer.say(noise(100));
    expectPayloads(await leg.peer.waitFor(5), sent);
    await leg.close();
    expect(leg.events).to.have.length(3);
  });

  it("leaves 9 s that any player reads when the process is killed 10 s in", async () => {
    const opener = await ChildEngine.start();
    const leg = await openLeg({ opener });
    const { file } = await record(leg);
    const speech = noise(10_000);
    await leg.peer.say(speech);
    await opener.kill();

    const { left, ms } = readWav(file, { unfinished: true });
    expect(ms).to.be.at.least(9000);
    expectSamples(left, excerpt(speech, 0, ms));
  });

  it("reports a full disk once, keeps what was written, and harms no call", async () => {
    // The shell counts in blocks of 512 bytes: this is 64 KB.
    const opener = await ChildEngine.start({ ulimit: "-f 128" });
    await besideACall(
      async () => {
        const leg = await openLeg({ opener });
        const recording = await record(leg);
        const speech = noise(3000);
        await leg.peer.say(speech);
        const { event, reason, filesize } = await recording.event("finished");
        await leg.peer.press("1");
        await leg.event("telephone-event");
        await leg.close();

        expect(event)
          .to.match(/^finished\.write-failed: \S/)
          .and.equal(`finished.${reason}`);
        expect(leg.log.slice(1)).to.deep.equal([`record ${event}`, "telephone-event 1", "close requested"]);
        const { left, ms, size } = readWav(recording.file);
        expect(filesize)
          .to.equal(size)
          .and.be.within(48 * 1024, 64 * 1024);
        expectSamples(left, excerpt(speech, 0, ms));
      },
      { opener },
    );
  });

  it("keeps audio, events and other files going through a 3 s stall, and loses nothing", async () => {
    await besideACall(async () => {
      const [leg, other] = [await openLeg(), await openLeg()];
      const { recording, release } = stalledRecording(leg);
      const healthy = await record(other);
      other.channel.play({ ...soupOf(noise(100)), loop: true });
      await settle();

      const speech = noise(3000);
      await leg.peer.say(speech);
      await leg.peer.press("5");
      await leg.event("telephone-event 5");
      expect((await healthy.finish()).ms).to.be.at.least(3000);
      expectGapless(other.peer.packets);
      expect(leg.log).to.deep.equal(["telephone-event 5"]);

      leg.channel.close();
      expectSamples(await release(), speech);
      await leg.event("close");
      const ending = ["record recording", "record finished.channelclosed", "close requested"];
      expect(leg.log.slice(1)).to.deep.equal(ending);
      expect(recording.events[1]).to.not.have.property("lostms");
    });
  });

  it("reports how much audio a longer stall cost", async () => {
    const leg = await openLeg();
    const { recording, release } = stalledRecording(leg);
    await settle();
    await leg.peer.pace(leg.peer.packetize(noise(20_000)), 4);
    await leg.counted();
    leg.channel.record({ file: recording.file, finish: true });
    const written = await release();

    const { event, lostms } = await recording.event("finished");
    expect(event).to.equal("finished.requested");
    expect(lostms).to.be.above(0);
    expect(written.length / 8 + lostms).to.equal(20_000);
  });

  it("holds up shutdown for at most 5 s", async () => {
    const leg = await openLeg();
    const { release } = stalledRecording(leg);
    await leg.peer.say(noise(200));
    const calledAt = performance.now();
    await projectrtp.shutdown();
    const waitedMs = performance.now() - calledAt;
    await release();
    expect(waitedMs).to.be.below(5500);
    expect((await leg.event("close")).reason).to.equal("shutdown");
  });
});

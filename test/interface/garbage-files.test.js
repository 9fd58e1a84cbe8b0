const { mkdirSync, truncateSync, unlinkSync } = require("node:fs");

const { expect } = require("chai");
const fc = require("fast-check");

const { expectSamples, noise } = require("../support/audio");
const { besideACall } = require("../support/bystander");
const { useEngine } = require("../support/engine");
const { tempFifo, tempFile, tempPath } = require("../support/files");
const { openLeg } = require("../support/leg");
const { distinct } = require("../support/packets");
const { bytes, damaged, sample } = require("../support/properties");
const { settle } = require("../support/wait");
const { soupOf, wavBytes, wavFile } = require("../support/wav");

/** Expects the leg to play an ordinary prompt exactly. */
async function expectStillToPlay(leg) {
  const prompt = noise(100, 9);
  const nth = leg.log.filter((summary) => summary === "play end completed").length + 1;
  leg.channel.play(soupOf(prompt));
  await leg.event("play end completed", { nth });
  await settle();
  expectSamples(leg.peer.heard.subarray(-prompt.length), prompt);
}

describe("garbage files harm neither another call nor", () => {
  useEngine();

  it("a channel that plays damaged WAV files", () =>
    besideACall(async () => {
      const formats = [{}, { encoding: "float", extensible: true }, { encoding: "pcm24", channels: 2 }];
      const anyFile = fc.oneof(
        bytes(200),
        ...formats.map((format) => damaged(wavBytes(noise(10), format), 72)),
      );
      const files = sample(anyFile, 400).map((contents) => ({ wav: tempFile(contents), stop: 40 }));

      const leg = await openLeg();
      expect(leg.channel.play({ files })).to.equal(true);
      await leg.event("play end completed");
      expect(leg.warnings.length).to.be.within(100, files.length - 10);
      expect(distinct(leg.peer.packets.map(({ payload }) => payload.length))).to.deep.equal([160]);
      await expectStillToPlay(leg);
    }));

  it("a channel asked to play a directory or a pipe", () =>
    besideACall(async () => {
      const directory = tempPath("directory");
      mkdirSync(directory);
      const prompt = noise(100);
      const leg = await openLeg();
      leg.channel.play({ files: [directory, tempFifo(), wavFile(prompt)].map((wav) => ({ wav })) });
      await leg.event("play end completed");
      await leg.peer.waitFor(5);
      expectSamples(leg.peer.heard, prompt);
    }));

  it("a channel whose long prompt is cut short and removed as it plays", () =>
    besideACall(async () => {
      const header = wavBytes([]);
      header.writeUInt32LE(2 ** 28, 40);
      const wav = tempFile(header);
      truncateSync(wav, header.length + 2 ** 28);

      const leg = await openLeg();
      leg.channel.play({ files: [{ wav }] });
      await leg.peer.waitFor(5);
      truncateSync(wav, 1000);
      unlinkSync(wav);
      await leg.event("play end completed", { timeoutMs: 15_000 });
      await expectStillToPlay(leg);
    }));
});

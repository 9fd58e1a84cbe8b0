const { mkdirSync, readFileSync, readdirSync, symlinkSync, writeFileSync } = require("node:fs");
const path = require("node:path");

const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { expectSamples, noise } = require("../support/audio");
const { startEngine, stopEngine } = require("../support/engine");
const { tempFile, tempPath } = require("../support/files");
const { openLeg } = require("../support/leg");
const { allSent } = require("../support/packets");
const { Recording, record } = require("../support/recording");
const { expectRefusal } = require("../support/remote");
const { readWav, wavBytes } = require("../support/wav");

describe("mediaroot", () => {
  const top = tempPath("site");
  const [root, alias, outside] = ["media", "alias", "media-private"].map((name) => path.join(top, name));
  const [prompt, secret] = [noise(60, 1), wavBytes(noise(60, 2))];

  const insideNames = [
    "sub/a.wav",
    "sub/../near.wav",
    "absolute.wav",
    `${root}/sub/a.wav`,
    `${alias}/near.wav`,
  ];
  const outsideNames = [
    ...["../media-private/a.wav", "../media-private/absent.wav", `${outside}/a.wav`],
    ...["leak.wav", "dangling.wav", "door/a.wav", "door/absent.wav"],
  ];

  before(() => {
    mkdirSync(path.join(root, "sub"), { recursive: true });
    mkdirSync(outside);
    writeFileSync(path.join(root, "sub/a.wav"), wavBytes(prompt));
    writeFileSync(path.join(outside, "a.wav"), secret);
    symlinkSync(root, alias);
    const links = {
      "near.wav": "sub/a.wav",
      "absolute.wav": `${root}/sub/a.wav`,
      "leak.wav": "../media-private/a.wav",
      "dangling.wav": `${outside}/absent.wav`,
      door: outside,
    };
    for (const [link, target] of Object.entries(links)) symlinkSync(target, path.join(root, link));
  });

  it("must be a directory", async () => {
    for (const mediaroot of [tempPath(), tempFile("")]) {
      const error = await startEngine({ mediaroot }).then(stopEngine, (refusal) => refusal);
      expect(error?.message).to.match(/mediaroot is not a directory/);
    }
  });

  describe("that is itself a link", () => {
    beforeEach(() => startEngine({ mediaroot: alias }));
    afterEach(async () => {
      await stopEngine();
      expect(readdirSync(outside)).to.deep.equal(["a.wav"]);
      expect(readFileSync(path.join(outside, "a.wav"))).to.deep.equal(secret);
    });

    it("plays relative paths, absolute paths and links that stay inside", async () => {
      for (const wav of insideNames) {
        const leg = await openLeg();
        expect(leg.channel.play({ files: [{ wav }] }), wav).to.equal(true);
        await leg.event("play end completed");
        await allSent(leg);
        expectSamples(leg.peer.heard, prompt, wav);
      }
    });

    it("refuses a soup with nothing inside, under any key", async () => {
      const leg = await openLeg();
      for (const name of outsideNames) {
        await expectRefusal(leg, "play", { files: [{ wav: name }, { pcmu: name }] });
      }
      expect(await allSent(leg)).to.be.empty;
    });

    it("skips entries outside, in the same words whether or not they exist", async () => {
      const leg = await openLeg();
      leg.channel.play({ files: [...outsideNames, "sub/a.wav"].map((wav) => ({ wav })) });
      await leg.event("play end completed");
      await allSent(leg);
      expectSamples(leg.peer.heard, prompt);
      expect(leg.warnings.map(({ reason }) => reason)).to.deep.equal(
        outsideNames.map(() => "outside mediaroot"),
      );
    });

    it("records to a relative path inside", async () => {
      const leg = await openLeg();
      const recording = await record(leg, { file: "sub/message.wav" });
      await leg.peer.say(prompt);
      await leg.counted();
      await leg.close();
      await recording.event("finished.channelclosed");
      expectSamples(readWav(path.join(root, "sub/message.wav")).left, prompt);
    });

    it("opens no recording outside", async () => {
      const leg = await openLeg();
      for (const file of outsideNames) {
        leg.channel.record({ file });
        const { event } = await new Recording(leg, file).event("finished");
        expect(event, file).to.equal("finished.open-failed: outside mediaroot");
      }
    });

    it("confines tones and soundfile.info", () => {
      projectrtp.tone.generate("400:100", "tone.wav");
      expect(readWav(path.join(root, "tone.wav")).ms).to.equal(100);
      for (const name of insideNames) expect(projectrtp.soundfile.info(name).subchunksize).to.equal(960);
      for (const name of outsideNames) {
        expect(() => projectrtp.tone.generate("400:100", name), name).to.throw(/outside mediaroot$/);
        expect(() => projectrtp.soundfile.info(name), name).to.throw(/outside mediaroot$/);
      }
    });
  });
});

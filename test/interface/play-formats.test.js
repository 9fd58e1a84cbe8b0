const { appendFileSync, truncateSync, writeFileSync } = require("node:fs");

const { expect } = require("chai");

const { G722, PCMU, join } = require("../../examples/phone");
const { excerpt, expectSamples, expectTones, noise, sine } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { tempFile, tempPath } = require("../support/files");
const { openLeg } = require("../support/leg");
const { expectGapless, valuesOf } = require("../support/packets");
const { ENCODINGS, chunk, soupOf, wavBytes, wavFile } = require("../support/wav");

/** Plays a soup to its end and resolves with the leg. */
async function played(soup, codec = PCMU) {
  const leg = await openLeg({ codec });
  expect(leg.channel.play(soup)).to.equal(true);
  await leg.event("play end completed");
  await leg.peer.waitFor((await leg.close()).stats.out.count);
  return leg;
}

const playedFile = (wav) => played({ files: [{ wav }] });

describe("prompt files", () => {
  useEngine();

  for (const rate of [8000, 16000, 44100, 48000]) {
    it(`play at the right pitch, level and length in every encoding at ${rate} Hz`, async () => {
      const formats = [
        ...Object.keys(ENCODINGS).flatMap((encoding) => [{ encoding }, { encoding, channels: 2 }]),
        { encoding: "pcm24", extensible: true },
        { encoding: "float", extensible: true, channels: 2 },
      ];
      const samples = sine(1000, 2000, rate);
      const soups = formats.map((format) => soupOf(samples, { rate, ...format }));
      const legs = await Promise.all(soups.map((soup) => played(soup)));
      legs.forEach(({ peer }, i) => {
        const format = JSON.stringify(formats[i]);
        expect(peer.packets.length, format).to.be.within(100, rate === 8000 ? 100 : 101);
        expect(() => expectTones(peer.heard, 8000, [1000], [500, 2000]), format).to.not.throw();
      });
    });
  }

  for (const codec of [PCMU, G722]) {
    it(`of different rates share a soup on ${codec.name}`, async () => {
      const parts = [
        [500, 8000],
        [900, 16000],
        [1300, 8000],
      ];
      const files = parts.map(([hertz, rate]) => ({ wav: wavFile(sine(hertz, 400, rate), { rate }) }));
      const { peer } = await played({ files }, codec);
      expect(peer.packets.length).to.be.within(60, 61);
      expectGapless(peer.packets);
      const length = 0.4 * codec.sampleRate;
      parts.forEach(([hertz], i) => {
        expectTones(peer.heard.subarray(i * length, (i + 1) * length), codec.sampleRate, [hertz]);
      });
    });
  }

  it("are trimmed in milliseconds whatever their rate", async () => {
    const wav = wavFile(join([500, 900, 1300].map((hertz) => sine(hertz, 300, 48000))), { rate: 48000 });
    const { peer } = await played({ files: [{ wav, start: 300, stop: 600 }] });
    expect(peer.packets.length).to.be.within(15, 16);
    expectTones(peer.heard, 8000, [900], [500, 1300]);
  });

  it("do not alias on a narrowband channel", async () => {
    const { peer } = await played(soupOf(sine(5500, 400, 16000), { rate: 16000 }));
    expectTones(peer.heard, 8000, [], [2500]);
  });

  it("may have other chunks, of odd length, before and after the audio", async () => {
    const prompt = noise(100);
    const extra = [chunk("LIST", Buffer.from("INFOodd")), chunk("fact", Buffer.alloc(4))];
    expectSamples((await played(soupOf(prompt, { before: extra, after: extra }))).peer.heard, prompt);
  });

  it("may claim more audio than they have", async () => {
    const prompt = noise(100);
    const bytes = wavBytes(prompt);
    bytes.writeUInt32LE(0xffffffff, 40);
    expectSamples((await playedFile(tempFile(bytes))).peer.heard, prompt);
  });

  it("are read again once they change", async () => {
    const wav = wavFile(noise(100, 1));
    expectSamples((await playedFile(wav)).peer.heard, noise(100, 1));
    writeFileSync(wav, wavBytes(noise(100, 2)));
    expectSamples((await playedFile(wav)).peer.heard, noise(100, 2));
  });

  it("may be an hour long, and start anywhere", async () => {
    const ending = noise(1500);
    const header = wavBytes([]);
    const skippedBytes = 16 * 3_600_000;
    header.writeUInt32LE(skippedBytes + ending.byteLength, 40);
    const wav = tempFile(header);
    truncateSync(wav, header.length + skippedBytes);
    appendFileSync(wav, ending);

    const { peer } = await played({ files: [{ wav, start: 3_600_100 }] });
    expectSamples(peer.heard, excerpt(ending, 100));
    expectGapless(peer.packets);
  });

  it("are skipped if their codec is not supported, with a warning that names it", async () => {
    const GSM_TAG = 0x31;
    const [unsupported, prompt] = [wavFile(noise(100), { tag: GSM_TAG }), noise(100, 2)];
    const leg = await played({
      files: [{ wav: unsupported }, { wav: tempPath() }, { wav: wavFile(prompt) }],
    });

    expectSamples(leg.peer.heard, prompt);
    expect(leg.log).to.deep.equal(["play start", "play end completed", "close requested"]);
    const warnings = leg.warnings.filter(({ file }) => file === unsupported);
    expect(warnings).to.have.length(1);
    expect(warnings[0]).to.include({ action: "warning", event: "unplayable" });
    expect(warnings[0].reason).to.match(/gsm|0x0*31|\b49\b/i);
  });

  it("are skipped if they are not WAV, with a warning, each time round a loop", async () => {
    const [text, prompt] = [tempFile("This is not audio. ".repeat(100)), noise(40)];
    const leg = await played({ files: [{ wav: wavFile(prompt) }, { wav: text }], loop: 3 });
    expectSamples(leg.peer.heard, join([prompt, prompt, prompt]));
    expect(valuesOf(leg.warnings, "file")).to.deep.equal([text]);
  });
});

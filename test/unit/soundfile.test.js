const { tmpdir } = require("node:os");

const { expect } = require("chai");
const fc = require("fast-check");
const { projectrtp } = require("rtpmesh");

const { noise } = require("../support/audio");
const { tempFile, tempPath } = require("../support/files");
const { bytes, damaged, forAll } = require("../support/properties");
const { ENCODINGS, chunk, wavBytes, wavFile } = require("../support/wav");

const info = (file) => projectrtp.soundfile.info(file);

describe("soundfile.info", () => {
  it("describes a WAV file", () => {
    expect(info(wavFile(noise(100)))).to.deep.equal({
      audioformat: 1,
      channelcount: 1,
      samplerate: 8000,
      samplealignment: 2,
      byterate: 16000,
      bitdepth: 16,
      chunksize: 1636,
      fmtchunksize: 16,
      subchunksize: 1600,
    });
  });

  it("describes any encoding, rate and channel count, whatever other chunks there are", () => {
    const chunks = fc.array(
      bytes(9).map((body) => chunk("LIST", body)),
      { maxLength: 3 },
    );
    const anyFormat = fc.record({
      encoding: fc.constantFrom(...Object.keys(ENCODINGS)),
      rate: fc.constantFrom(8000, 11025, 16000, 44100, 48000),
      channels: fc.constantFrom(1, 2),
      before: chunks,
      after: chunks,
    });
    return forAll([anyFormat, fc.nat(50)], 200, (format, frames) => {
      const { tag, bits } = ENCODINGS[format.encoding];
      const frameBytes = (format.channels * bits) / 8;
      expect(info(wavFile(new Int16Array(frames), format))).to.deep.equal({
        audioformat: tag,
        channelcount: format.channels,
        samplerate: format.rate,
        samplealignment: frameBytes,
        byterate: format.rate * frameBytes,
        bitdepth: bits,
        chunksize: frames * frameBytes + 36,
        fmtchunksize: 16,
        subchunksize: frames * frameBytes,
      });
    });
  });

  it("throws for a file that is missing, empty, a directory or not WAV", () => {
    for (const file of [tempPath(), tempFile(""), tmpdir(), tempFile("Not audio. ".repeat(20))]) {
      expect(() => info(file), file).to.throw(Error);
    }
  });

  it("throws a TypeError for a path that is not text", () => {
    for (const file of [undefined, 3, {}]) expect(() => info(file)).to.throw(TypeError);
  });

  it("either throws or claims no more audio than there is, for any damaged file", () => {
    const originals = [{}, { encoding: "float", extensible: true }].map((format) =>
      wavBytes(noise(5), format),
    );
    return forAll([fc.oneof(bytes(100), ...originals.map((file) => damaged(file, 72)))], 1500, (contents) => {
      let described;
      try {
        described = info(tempFile(contents));
      } catch (error) {
        expect(error.message).to.not.match(/panic|unwrap|overflow/i);
        return;
      }
      expect(Object.values(described).every(Number.isSafeInteger)).to.equal(true);
      expect(described.subchunksize).to.be.within(0, contents.length);
    });
  });
});

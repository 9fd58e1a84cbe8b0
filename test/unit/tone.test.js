const { existsSync, readFileSync } = require("node:fs");
const path = require("node:path");

const { expect } = require("chai");
const fc = require("fast-check");
const { projectrtp } = require("rtpmesh");

const { join, render, tone, toneLevel } = require("../../examples/phone");
const { excerpt, expectSamples, noise } = require("../support/audio");
const { tempFile, tempPath } = require("../support/files");
const { forAll } = require("../support/properties");
const { readWav, wavFile } = require("../support/wav");

const FULL_SCALE = 32767;

function generate(spec, file = tempPath()) {
  expect(projectrtp.tone.generate(spec, file)).to.equal(true);
  const wav = readWav(file);
  expect(wav).to.include({ rate: 8000, channels: 1 });
  return wav.left;
}

/** Allows for rounding only. */
function expectWave(actual, ...segments) {
  const expected = join(segments.map(([sound, ms]) => render(sound, 8000, ms)));
  expectSamples(
    actual.map((sample, i) => (Math.abs(sample - expected[i]) <= 1 ? expected[i] : sample)),
    expected,
  );
}

const gainAt = (samples, hertz) => toneLevel(samples, 8000, hertz) / FULL_SCALE;

describe("tone.generate", () => {
  it("makes a full-scale sine from phase 0", () => {
    expectWave(generate("440:100"), [tone(440, FULL_SCALE), 100]);
  });

  it("makes exact silence for 0", () => {
    expectSamples(generate("0:50"), new Int16Array(400));
  });

  it("applies the gain to each sine of a sum", () => {
    const sum = (seconds) => tone(350, FULL_SCALE / 4)(seconds) + tone(440, FULL_SCALE / 4)(seconds);
    expectWave(generate("350+440*0.25:200"), [sum, 200]);
  });

  it("saturates a sum", () => {
    const clipped = (seconds) => Math.max(-32768, Math.min(32767, tone(100, 2 * FULL_SCALE)(seconds)));
    expectWave(generate("100+100:50"), [clipped, 50]);
  });

  it("restarts the phase for each segment, cycling through the durations", () => {
    const half = (hertz) => tone(hertz, FULL_SCALE / 2);
    const samples = generate("410*0.5/0/730*0.5/410*0.5:33/20");
    expectWave(samples, [half(410), 33], [() => 0, 20], [half(730), 33], [half(410), 20]);
  });

  it("ignores surplus durations", () => {
    expect(generate("400:100/200/300")).to.have.length(800);
  });

  it("sweeps from one frequency to another", () => {
    const samples = generate("500~1500:2000");
    for (const [ms, hertz] of [
      [20, 510],
      [1000, 1000],
      [1980, 1490],
    ]) {
      expect(gainAt(excerpt(samples, ms - 10, ms + 10), hertz), `${hertz} Hz`).to.be.closeTo(1, 0.05);
    }
  });

  it("ramps the gain", () => {
    const samples = generate("1000*0.8~0.2:1000");
    for (const [ms, gain] of [
      [50, 0.77],
      [500, 0.5],
      [950, 0.23],
    ]) {
      expect(gainAt(excerpt(samples, ms - 10, ms + 10), 1000)).to.be.closeTo(gain, 0.01);
    }
  });

  it("modulates one frequency by another", () => {
    const samples = generate("400x25*0.5:1000");
    const [lower, carrier, upper] = [375, 400, 425].map((hertz) => gainAt(samples, hertz));
    expect(lower)
      .to.be.closeTo(upper, 0.001)
      .and.within(0.25 * carrier, 0.5 * carrier);
    expect(lower + carrier + upper, "the peak").to.be.closeTo(0.5, 0.01);
    expect(gainAt(samples, 25)).to.be.below(0.001);
  });

  it("appends to a file, whoever made it", () => {
    const file = wavFile(noise(50));
    generate("440:30", file);
    expectSamples(generate("0:20", file), join([noise(50), generate("440:30"), new Int16Array(160)]));
  });

  it("throws for a file of another format, and leaves it alone", () => {
    const formats = [{ rate: 16000 }, { channels: 2 }, { encoding: "mulaw" }];
    for (const file of [...formats.map((format) => wavFile(noise(20), format)), tempFile("not a WAV file")]) {
      const before = readFileSync(file);
      expect(() => projectrtp.tone.generate("440:20", file)).to.throw(Error);
      expect(readFileSync(file).equals(before)).to.equal(true);
    }
  });

  it("throws for a bad description, and creates no file", () => {
    for (const spec of ["440", "", "440:", "a:20", "440*x:20", "440:-20", "440:1e12"]) {
      const file = tempPath();
      expect(() => projectrtp.tone.generate(spec, file), spec).to.throw(Error);
      expect(existsSync(file), spec).to.equal(false);
    }
  });

  it("throws for a path that it cannot write, or arguments that are not text", () => {
    expect(() => projectrtp.tone.generate("440:20", path.join(tempPath("absent"), "a.wav"))).to.throw(Error);
    expect(() => projectrtp.tone.generate(440, tempPath())).to.throw(TypeError);
    expect(() => projectrtp.tone.generate("440:20")).to.throw(TypeError);
  });

  it("gives any valid description the sum of its durations", () => {
    const hertz = fc.nat(3999);
    const wave = fc.oneof(
      hertz,
      fc.tuple(hertz, fc.constantFrom("+", "~", "x"), hertz).map((p) => p.join("")),
    );
    const segment = fc.tuple(wave, fc.constantFrom("", "*0.5", "*0~1")).map((parts) => parts.join(""));
    const lists = [segment, fc.integer({ min: 1, max: 50 })].map((item) => fc.array(item, { minLength: 1 }));
    return forAll(lists, 100, (segments, durations) => {
      const ms = segments.reduce((sum, _, i) => sum + durations[i % durations.length], 0);
      expect(generate(`${segments.join("/")}:${durations.join("/")}`)).to.have.length(8 * ms);
    });
  });

  it("either writes a valid file or throws and writes none, for any text", () => {
    const token = fc.constantFrom(..."/:+~x*.-e é\0", "0", "7", "40", "NaN", "inf", "1e99");
    const text = fc.array(token, { maxLength: 6 }).map((tokens) => tokens.join(""));
    return forAll([text, fc.oneof(text, fc.constant("20"))], 1000, (segments, durations) => {
      const file = tempPath();
      try {
        projectrtp.tone.generate(`${segments}:${durations}`, file);
      } catch {
        expect(existsSync(file)).to.equal(false);
        return;
      }
      expect(readWav(file).rate).to.equal(8000);
    });
  });
});

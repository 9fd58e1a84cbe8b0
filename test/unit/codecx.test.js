const { expect } = require("chai");
const fc = require("fast-check");
const { projectrtp } = require("rtpmesh");

const { decodeALaw, decodeMuLaw, encodeALaw, encodeMuLaw } = require("../../examples/phone");
const { expectSamples } = require("../support/audio");
const { anyValue, forAll } = require("../support/properties");

const SAMPLES = new Int16Array(65536).map((_, i) => i - 32768);
const CODES = new Int16Array(256).map((_, i) => i);

const FUNCTIONS = {
  linear162pcmu: {
    inputs: SAMPLES,
    reference: encodeMuLaw,
    known: [
      [0, 0xff],
      [32767, 0x80],
      [-32768, 0],
    ],
  },
  linear162pcma: {
    inputs: SAMPLES,
    reference: encodeALaw,
    known: [
      [0, 0xd5],
      [-1, 0x55],
      [32767, 0xaa],
    ],
  },
  pcmu2linear16: {
    inputs: CODES,
    reference: decodeMuLaw,
    known: [
      [0xff, 0],
      [0x80, 32124],
      [0, -32124],
    ],
  },
  pcma2linear16: {
    inputs: CODES,
    reference: decodeALaw,
    known: [
      [0xd5, 8],
      [0x55, -8],
      [0xaa, 32256],
    ],
  },
};

for (const [name, { inputs, reference, known }] of Object.entries(FUNCTIONS)) {
  describe(`codecx.${name}`, () => {
    const convert = (value) => projectrtp.codecx[name](value);
    const [min, max] = [inputs[0], inputs.at(-1)];

    it("gives the values of G.711", () => {
      expect(known.map(([input]) => [input, convert(input)])).to.deep.equal(known);
    });

    it("agrees with the example phone on every input", () => {
      expectSamples(inputs.map(convert), inputs.map(reference));
    });

    it("truncates fractions", () =>
      forAll([fc.double({ min, max, noNaN: true })], 300, (value) => {
        expect(convert(value)).to.equal(reference(Math.trunc(value)));
      }));

    it("throws for a number out of range", () => {
      for (const value of [min - 1, max + 1, 2 ** 32, -Infinity, Infinity, NaN]) {
        expect(() => convert(value), String(value)).to.throw(RangeError, "out of range");
      }
    });

    it("throws a TypeError for anything but a number", () =>
      forAll([anyValue.filter((value) => typeof value !== "number")], 200, (value) => {
        expect(() => convert(value)).to.throw(TypeError);
      }));
  });
}

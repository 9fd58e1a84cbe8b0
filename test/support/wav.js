// WAV files made and read without the engine's help.

const { readFileSync } = require("node:fs");

const { expect } = require("chai");

const { encodeALaw, encodeMuLaw } = require("../../examples/phone");
const { tempFile } = require("./files");

const HEADER_BYTES = 44;
const EXTENSIBLE_TAG = 0xfffe;
const SUBFORMAT_SUFFIX = Buffer.from("000000001000800000aa00389b71", "hex");

const ENCODINGS = {
  pcm8: { tag: 1, bits: 8, write: (data, sample, at) => data.writeUInt8((sample + 0x8080) >> 8, at) },
  pcm16: { tag: 1, bits: 16, write: (data, sample, at) => data.writeInt16LE(sample, at) },
  pcm24: { tag: 1, bits: 24, write: (data, sample, at) => data.writeIntLE(sample * 256, at, 3) },
  float: { tag: 3, bits: 32, write: (data, sample, at) => data.writeFloatLE(sample / 32768, at) },
  alaw: { tag: 6, bits: 8, write: (data, sample, at) => data.writeUInt8(encodeALaw(sample), at) },
  mulaw: { tag: 7, bits: 8, write: (data, sample, at) => data.writeUInt8(encodeMuLaw(sample), at) },
};

function uint(value, bytes) {
  const buffer = Buffer.alloc(bytes);
  buffer.writeUIntLE(value, 0, bytes);
  return buffer;
}

function chunk(id, ...parts) {
  const body = Buffer.concat(parts);
  return Buffer.concat([Buffer.from(id), uint(body.length, 4), body, Buffer.alloc(body.length % 2)]);
}

function formatChunk({ tag, bits, rate, channels, extensible }) {
  const frameBytes = (channels * bits) / 8;
  const fields = [uint(channels, 2), uint(rate, 4), uint(rate * frameBytes, 4), uint(frameBytes, 2)];
  if (!extensible) return chunk("fmt ", uint(tag, 2), ...fields, uint(bits, 2));
  const extension = [uint(22, 2), uint(bits, 2), uint(0, 4), uint(tag, 2), SUBFORMAT_SUFFIX];
  return chunk("fmt ", uint(EXTENSIBLE_TAG, 2), ...fields, uint(bits, 2), ...extension);
}

/** Every channel gets the same samples. `before` and `after` are further chunks around the data. */
function wavBytes(samples, { encoding = "pcm16", before = [], after = [], ...overrides } = {}) {
  const format = { rate: 8000, channels: 1, ...ENCODINGS[encoding], ...overrides };
  const { bits, channels, write } = format;
  const data = Buffer.alloc((samples.length * channels * bits) / 8);
  for (let i = 0; i < samples.length * channels; i++) {
    write(data, samples[Math.floor(i / channels)], (i * bits) / 8);
  }
  return chunk("RIFF", Buffer.from("WAVE"), formatChunk(format), ...before, chunk("data", data), ...after);
}

function wavFile(samples, format) {
  return tempFile(wavBytes(samples, format));
}

/** A soup of one file. */
function soupOf(samples, format) {
  return { files: [{ wav: wavFile(samples, format) }] };
}

/** Splits interleaved PCM16 into one array a channel. */
function deinterleave(data, channels = 1) {
  const frames = Math.floor(data.length / (2 * channels));
  return Array.from({ length: channels }, (_, side) =>
    new Int16Array(frames).map((_, i) => data.readInt16LE(2 * (i * channels + side))),
  );
}

/**
 * Reads PCM16 with a 44-byte header, believing its lengths as an ordinary player does.
 * Unless `unfinished`, the header must account for the whole file.
 */
function readWav(file, { unfinished = false } = {}) {
  const bytes = readFileSync(file);
  const [channels, rate, dataBytes] = [
    bytes.readUInt16LE(22),
    bytes.readUInt32LE(24),
    bytes.readUInt32LE(40),
  ];
  const header = Buffer.concat([
    ...[Buffer.from("RIFF"), uint(dataBytes + 36, 4), Buffer.from("WAVE")],
    ...[formatChunk({ ...ENCODINGS.pcm16, rate, channels }), Buffer.from("data"), uint(dataBytes, 4)],
  ]);
  expect(bytes.toString("hex", 0, HEADER_BYTES), "the WAV header").to.equal(header.toString("hex"));
  if (unfinished) expect(bytes.length, "the file size").to.be.at.least(HEADER_BYTES + dataBytes);
  else expect(bytes.length, "the file size").to.equal(HEADER_BYTES + dataBytes);

  const [left, right] = deinterleave(bytes.subarray(HEADER_BYTES, HEADER_BYTES + dataBytes), channels);
  return { rate, channels, left, right, ms: (1000 * left.length) / rate, size: bytes.length };
}

module.exports = { ENCODINGS, HEADER_BYTES, chunk, deinterleave, readWav, soupOf, wavBytes, wavFile };

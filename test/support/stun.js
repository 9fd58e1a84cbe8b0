// An ICE agent's connectivity checks: RFC 8489 and RFC 8445 §7.

const { createHmac, randomBytes } = require("node:crypto");

const { expect } = require("chai");

const { until } = require("./wait");

const COOKIE = 0x2112a442;
const TYPES = { request: 0x0001, indication: 0x0011, success: 0x0101, error: 0x0111 };
const [USERNAME, INTEGRITY, XOR_MAPPED_ADDRESS, PRIORITY] = [0x0006, 0x0008, 0x0020, 0x0024];
const [USE_CANDIDATE, FINGERPRINT, CONTROLLING] = [0x0025, 0x8028, 0x802a];
const RETRANSMIT_MS = 500;

function crc32(bytes) {
  let crc = ~0;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0);
  }
  return ~crc;
}

function attribute(type, value = Buffer.alloc(0)) {
  const bytes = Buffer.alloc(4 + 4 * Math.ceil(value.length / 4));
  bytes.writeUInt16BE(type, 0);
  bytes.writeUInt16BE(value.length, 2);
  value.copy(bytes, 4);
  return bytes;
}

/** A copy whose length field counts `more` bytes that are yet to be appended. */
function sized(message, more = 0) {
  const copy = Buffer.from(message);
  copy.writeUInt16BE(message.length - 20 + more, 2);
  return copy;
}

function signed(message, password) {
  const covered = sized(message, 24);
  return Buffer.concat([
    covered,
    attribute(INTEGRITY, createHmac("sha1", password).update(covered).digest()),
  ]);
}

function fingerprinted(message) {
  const [covered, value] = [sized(message, 8), Buffer.alloc(4)];
  value.writeInt32BE(crc32(covered) ^ 0x5354554e);
  return Buffer.concat([covered, attribute(FINGERPRINT, value)]);
}

/** `extra` is bytes to put under the signature, and `unsigned` bytes to put after it. */
function stunMessage(options) {
  const {
    type = "request",
    id = randomBytes(12),
    username,
    password,
    nominate,
    fingerprint = true,
  } = options;
  const header = Buffer.concat([Buffer.alloc(8), id]);
  header.writeUInt16BE(TYPES[type], 0);
  header.writeUInt32BE(COOKIE, 4);
  const parts = [
    header,
    username !== undefined && attribute(USERNAME, Buffer.from(username)),
    attribute(PRIORITY, Buffer.from("6e001eff", "hex")),
    attribute(CONTROLLING, Buffer.alloc(8, 7)),
    nominate && attribute(USE_CANDIDATE),
    options.extra,
  ];
  let message = Buffer.concat(parts.filter(Boolean));
  if (password !== undefined) message = signed(message, password);
  if (options.unsigned) message = Buffer.concat([message, options.unsigned]);
  return fingerprint ? fingerprinted(message) : sized(message);
}

/** Expects a success that holds an address, a signature and a fingerprint, and gives the address's bytes. */
function mappedBy(raw, password) {
  expect([raw.readUInt16BE(0), raw.readUInt32BE(4)], "type and cookie").to.deep.equal([
    TYPES.success,
    COOKIE,
  ]);
  const resigned = fingerprinted(signed(raw.subarray(0, -32), password));
  expect(raw.toString("hex"), "the signed response").to.equal(resigned.toString("hex"));
  const attributes = [raw.readUInt16BE(20), raw.readUInt16BE(22)];
  expect(attributes, "the only other attribute").to.deep.equal([XOR_MAPPED_ADDRESS, raw.length - 56]);
  const address = [...raw.subarray(28, -32)].map((byte, i) => byte ^ raw[4 + i]);
  return { family: raw[25], port: raw.readUInt16BE(26) ^ (COOKIE >>> 16), address };
}

function answerTo(request, wire) {
  return wire.of("stun").find(({ raw }) => raw.subarray(8, 20).equals(request.subarray(8, 20)));
}

/** Runs one transaction, expects a valid success that names the sender, and resolves with its datagram. */
async function check(wire, { component = 0, ...options }) {
  const request = stunMessage(options);
  wire.send(request, component);
  const timer = setInterval(() => wire.send(request, component), RETRANSMIT_MS);
  const answered = until(() => answerTo(request, wire), "the answer to a check");
  const answer = await answered.finally(() => clearInterval(timer));

  const { address, port } = wire.endpoint;
  const [family, bytes] = address === "::1" ? [2, [...Array(15).fill(0), 1]] : [1, address.split(".")];
  const expected = { family, port: port + component, address: bytes.map(Number) };
  expect(mappedBy(answer.raw, options.password), "the mapped address").to.deep.equal(expected);
  expect(answer.component, "the port that was answered").to.equal(component);
  return answer;
}

/** What an agent with `ufrag` puts in its checks of a channel. */
function credentials({ local }, ufrag = "peer") {
  return { username: `${local.iceufrag}:${ufrag}`, password: local.icepwd };
}

module.exports = { USE_CANDIDATE, answerTo, attribute, check, credentials, stunMessage };

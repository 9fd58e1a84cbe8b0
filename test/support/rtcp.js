// RTCP packets, RFC 3550 §6.

const { expect } = require("chai");

const TYPES = { SR: 200, RR: 201, SDES: 202, BYE: 203, APP: 204, RTPFB: 205, PSFB: 206, XR: 207 };
const CNAME = 1;
const NTP_EPOCH_MS = Date.UTC(1900, 0, 1);

function words(...values) {
  const bytes = Buffer.alloc(4 * values.length);
  values.forEach((value, i) => bytes.writeUInt32BE(value >>> 0, 4 * i));
  return bytes;
}

function rtcpPacket(type, count, ...parts) {
  const body = Buffer.concat(parts);
  return Buffer.concat([words((2 << 30) | (count << 24) | (TYPES[type] << 16) | (body.length / 4)), body]);
}

function blockBytes({ ssrc, fraction = 0, lost = 0, highest = 0, jitter = 0, lsr = 0, dlsr = 0 }) {
  return words(ssrc, (fraction << 24) | (lost & 0xffffff), highest, jitter, lsr, dlsr);
}

/** A report and its SDES. With `ntp`, a pair of words, it is a sender's. */
function report(ssrc, blocks = [], ntp = undefined) {
  const sender = ntp ? words(ssrc, ...ntp, 0, 0, 0) : words(ssrc);
  return Buffer.concat([
    rtcpPacket(ntp ? "SR" : "RR", blocks.length, sender, ...blocks.map(blockBytes)),
    rtcpPacket("SDES", 1, words(ssrc), Buffer.from("\x01\x04peer\0\0")),
  ]);
}

function readBlock(bytes) {
  const [ssrc, , highest, jitter, lsr, dlsr] = [0, 4, 8, 12, 16, 20].map((at) => bytes.readUInt32BE(at));
  return { ssrc, fraction: bytes[4], lost: bytes.readIntBE(5, 3), highest, jitter, lsr, dlsr };
}

function readSender(body) {
  const [seconds, fraction, timestamp, packets, octets] = [4, 8, 12, 16, 20].map((at) =>
    body.readUInt32BE(at),
  );
  const wallMs = NTP_EPOCH_MS + 1000 * (seconds + fraction / 2 ** 32);
  return { wallMs, ntpMiddle: body.readUInt32BE(6), timestamp, packets, octets };
}

function readCname(body) {
  const end = 6 + body[5];
  expect(body[4], "the first SDES item").to.equal(CNAME);
  expect([...body.subarray(end)], "the end of the chunk").to.deep.equal(Array(4 - (end % 4)).fill(0));
  return body.toString("utf8", 6, end);
}

/** Expects a well-formed compound packet from one source, and gives all that it says. */
function parseCompound(raw) {
  const compound = { types: [], ssrc: raw.readUInt32BE(4) };
  for (let at = 0, end; at < raw.length; at = end) {
    end = at + 4 + 4 * raw.readUInt16BE(at + 2);
    const [count, body] = [raw[at] & 0x1f, raw.subarray(at + 4, end)];
    const type = Object.keys(TYPES).find((name) => TYPES[name] === raw[at + 1]);
    expect(raw[at] >> 5, "version and padding").to.equal(0b100);
    expect(end, `the end of the ${type}`).to.be.at.most(raw.length);
    expect(body.readUInt32BE(0), `the source of the ${type}`).to.equal(compound.ssrc);
    compound.types.push(type);
    if (type === "SR") compound.sender = readSender(body);
    if (type === "SDES") compound.cname = readCname(body);
    if (type === "SR" || type === "RR") {
      const blocks = body.subarray(type === "SR" ? 24 : 4);
      expect(blocks.length, "the bytes of report blocks").to.equal(24 * count);
      compound.blocks = Array.from({ length: count }, (_, i) => readBlock(blocks.subarray(24 * i)));
    } else expect(count, `the sources in the ${type}`).to.equal(1);
  }
  return compound;
}

module.exports = { parseCompound, report, rtcpPacket, words };

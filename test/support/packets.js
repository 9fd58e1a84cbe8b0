// Assertions on RTP streams.

const { expect } = require("chai");

const { payloadMs, ticksPerMs } = require("./codecs");
const { STALL_MS, settle, sleep } = require("./wait");

function steps(packets, difference) {
  return packets.slice(1).map((packet, i) => difference(packet, packets[i]));
}

/** Signed differences between neighbours, across any wrap. */
function sequenceSteps(packets) {
  return steps(packets, (a, b) => ((a.sequence - b.sequence) << 16) >> 16);
}

function timestampSteps(packets) {
  return steps(packets, (a, b) => (a.timestamp - b.timestamp) | 0);
}

function distinct(values) {
  return [...new Set(values)];
}

/** The distinct values of one header field. */
function valuesOf(packets, field) {
  return distinct(packets.map((packet) => packet[field]));
}

/** The positions of the packets that have the marker. */
function marked(packets) {
  return packets.flatMap((packet, i) => (packet.marker ? [i] : []));
}

function payloadOf(packets) {
  return Buffer.concat(packets.map((packet) => packet.payload));
}

/** Expects exactly the payloads of `sent`, in that order. A failure lists which of them came. */
function expectPayloads(received, sent) {
  const positions = (packets) =>
    packets.map(({ payload }) => sent.findIndex((packet) => packet.payload.equals(payload)));
  expect(positions(received), "payloads, by position among those sent").to.deep.equal(positions(sent));
}

/** Expects bare headers, the channel's SSRC, consecutive numbers and audio timestamps that only rise. */
function expectOneStream({ channel, peer }) {
  expect(distinct(peer.packets.map(({ raw }) => raw[0])), "first header bytes").to.deep.equal([0x80]);
  expect(valuesOf(peer.packets, "ssrc"), "SSRCs").to.deep.equal([channel.local.ssrc]);
  expect(distinct(sequenceSteps(peer.packets)), "sequence steps").to.deep.equal([1]);
  expect(Math.min(...timestampSteps(peer.audio)), "the least timestamp step").to.be.above(0);
}

/** Expects 20 ms packets with no gap in numbers or timestamps. */
function expectGapless(packets) {
  expect(distinct(packets.map(({ payload }) => payload.length)), "payload sizes").to.deep.equal([160]);
  expect(distinct(sequenceSteps(packets)), "sequence steps").to.deep.equal([1]);
  expect(distinct(timestampSteps(packets)), "timestamp steps").to.deep.equal([160]);
}

/** Expects packets of `ms` each in the peer's codec, with no gap in numbers or timestamps. */
function expectPacketTime({ codec, audio }, ms) {
  expect(valuesOf(audio, "payloadType"), "payload types").to.deep.equal([codec.payloadType]);
  expect(distinct(audio.map(({ payload }) => payloadMs(codec, payload))), "packet times").to.deep.equal([ms]);
  expect(distinct(sequenceSteps(audio)), "sequence steps").to.deep.equal([1]);
  expect(distinct(timestampSteps(audio)), "timestamp steps").to.deep.equal([ms * ticksPerMs(codec)]);
}

/** Resolves with all that a leg's peer has had, once that is all that its channel has sent. */
async function allSent(leg) {
  const { stats } = await leg.close();
  return leg.peer.waitFor(stats.out.count, "packets");
}

/** Lets what is already on its way arrive, then expects nothing more. */
async function expectNothingMore(peer) {
  await sleep(2 * STALL_MS);
  const count = peer.packets.length;
  await settle();
  expect(peer.packets.length - count, "further packets").to.equal(0);
}

/**
 * How long the machine held up a stream of 20 ms packets, at worst. A test of timing adds this to its
 * tolerance, and so stays strict on a quiet machine.
 */
function worstStallMs(packets) {
  const longestGap = Math.max(20, ...steps(packets, (a, b) => a.at - b.at));
  return Math.min(longestGap - 20, 2 * STALL_MS);
}

/** Groups DTMF packets into presses by their timestamp. */
function presses(packets) {
  const timestamps = valuesOf(packets, "timestamp");
  return timestamps.map((timestamp) => packets.filter((packet) => packet.timestamp === timestamp));
}

function keysOf(packets) {
  return presses(packets).reduce((keys, [first]) => keys + first.report.key, "");
}

/** Expects the 14 packets of a generated digit, on a clock that gains `frameTicks` in 20 ms. */
function expectStandardPress(press, key, frameTicks = 160) {
  const reports = Array.from({ length: 14 }, (_, i) => {
    return { key, end: i >= 11, volume: 13, duration: frameTicks * Math.min(i + 1, 12) };
  });
  expect(press.map(({ report }) => report)).to.deep.equal(reports);
  expect(marked(press), "markers").to.deep.equal([0]);
  expect(valuesOf(press, "timestamp"), "timestamps").to.have.length(1);
  expect(distinct(press.map(({ raw }) => raw.length)), "datagram sizes").to.deep.equal([16]);
}

module.exports = {
  allSent,
  distinct,
  expectGapless,
  expectNothingMore,
  expectOneStream,
  expectPacketTime,
  expectPayloads,
  expectStandardPress,
  keysOf,
  marked,
  payloadOf,
  presses,
  sequenceSteps,
  timestampSteps,
  valuesOf,
  worstStallMs,
};

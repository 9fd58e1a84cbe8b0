const { expect } = require("chai");

const { PCMU } = require("../../examples/phone");
const { noise } = require("../support/audio");
const { useFleet } = require("../support/fleet");
const { openBridge, openMix } = require("../support/leg");
const { distinct, expectNothingMore, expectPayloads } = require("../support/packets");
const { Peer } = require("../support/peer");
const { TAPPED, TrunkTap } = require("../support/trunk-tap");
const { until } = require("../support/wait");

const [HEADER, TAG] = [12, 16];

const bodyOf = ({ raw }) => raw.subarray(HEADER, -TAG);

function flipped(raw, at) {
  const copy = Buffer.from(raw);
  copy[at] ^= 1;
  return copy;
}

/** Expects every byte value about equally often, which no audio in clear gives. */
function expectToLookRandom(datagrams) {
  const bytes = Buffer.concat(datagrams.map(bodyOf));
  const counts = Array(256).fill(0);
  for (const byte of bytes) counts[byte]++;
  expect(Math.max(...counts), "the count of the commonest byte").to.be.below((3 * bytes.length) / 256);
}

describe("a trunk", () => {
  const nodes = useFleet(2, TAPPED);
  let tap;
  beforeEach(async () => (tap = await TrunkTap.open(nodes)));

  const openAcross = () => openBridge(nodes[0].at(), nodes[1].at());

  it("hides a bridge's audio, under another key each way and on each call", async () => {
    const legs = [...(await openAcross()), ...(await openAcross())];
    const quiet = new Int16Array(8 * 400);
    const sent = await Promise.all(legs.map(({ peer }) => peer.say(quiet)));
    for (const { peer } of legs) expectPayloads(await peer.waitFor(20), sent[0]);

    expect(tap.seen.map(({ raw }) => raw.length)).to.deep.equal(Array(80).fill(HEADER + 160 + TAG));
    expect(distinct(tap.seen.map((datagram) => bodyOf(datagram).toString("hex")))).to.have.length(80);
    expectToLookRandom(tap.seen);
  });

  it("hides a conference's audio, which crosses as 16 kHz linear", async () => {
    const legs = await openMix(nodes[0].at(), nodes[0].at(), nodes[1].at(), nodes[1].at());
    for (const { peer } of legs) peer.talk(() => 1000);
    await until(() => tap.seen.length >= 80, "80 datagrams on the trunk");
    const latest = tap.seen.slice(-40);
    expect(distinct(latest.map((datagram) => bodyOf(datagram).length))).to.deep.equal([640]);
    expectToLookRandom(latest);
  });

  it("takes nothing that is altered, cut short, in clear or repeated, and loses nothing to it", async () => {
    const [a, b] = await openAcross();
    const inClear = PCMU.encoder().encode(noise(20, 9));
    const forgeries = (raw) => [
      ...[1, 3, 7, 11, HEADER, raw.length - 1].map((at) => flipped(raw, at)),
      ...[HEADER, raw.length - TAG, raw.length - 1].map((length) => raw.subarray(0, length)),
      Buffer.concat([raw.subarray(0, HEADER), inClear]),
      Buffer.concat([raw.subarray(0, HEADER), inClear, raw.subarray(-TAG)]),
    ];
    tap.alter = forgeries;
    await a.peer.say(noise(100, 1));
    await until(() => tap.seen.length === 5, "the first packets on the trunk");
    await expectNothingMore(b.peer);
    expect(b.peer.packets).to.be.empty;

    tap.alter = (raw) => [...forgeries(raw), raw, raw];
    const sent = await a.peer.say(noise(200, 2));
    await b.peer.waitFor(10);
    for (const datagram of tap.seen.slice(5)) tap.deliver(datagram.raw, datagram);
    await expectNothingMore(b.peer);
    expectPayloads(b.peer.packets, sent);
  });

  it("takes neither its own packets nor another trunk's", async () => {
    const [[a, b], [c, d]] = [await openAcross(), await openAcross()];
    tap.alter = () => [];
    for (const [i, { peer }] of [a, c].entries()) {
      await peer.say(noise(100));
      await until(() => tap.seen.length === 5 * (i + 1), "the packets on the trunk");
    }
    for (const { raw, from, to } of tap.seen.slice(0, 5)) {
      tap.deliver(raw, { from: to, to: from });
      tap.deliver(raw, tap.seen.at(-1));
    }
    await expectNothingMore(a.peer);
    expect([a, b, c, d].flatMap(({ peer }) => peer.packets)).to.be.empty;
  });

  it("is not drawn away by a stranger who sends plain RTP or a copy", async () => {
    const [a, b] = await openAcross();
    const sent = await a.peer.say(noise(100));
    await b.peer.waitFor(5);
    const stranger = (await Peer.open()).aimAt({ local: { port: tap.seen[0].to } });
    stranger.send(tap.seen.map(({ raw }) => raw));
    await stranger.say(noise(200, 2));

    const reply = await b.peer.say(noise(200, 3));
    expectPayloads(await a.peer.waitFor(10), reply);
    expectPayloads(b.peer.packets, sent);
    expect(stranger.packets).to.be.empty;
  });
});

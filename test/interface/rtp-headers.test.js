const { expect } = require("chai");

const { G722, PCMA, PCMU, join, serializeRtp } = require("../../examples/phone");
const { excerpt, expectSamples, expectTones, noise, sine, through } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { openBridge, openEcho, openLeg } = require("../support/leg");
const { expectGapless, expectOneStream, expectPayloads, valuesOf } = require("../support/packets");
const { record } = require("../support/recording");
const { settle } = require("../support/wait");

/** A packet with the optional parts of RFC 3550 §5.1 and §5.3.1. */
function dress(packet, { csrcs = 0, extensionWords, padding = 0 }) {
  const header = serializeRtp(packet).subarray(0, 12);
  const extended = extensionWords !== undefined;
  header[0] |= csrcs | (extended ? 0x10 : 0) | (padding ? 0x20 : 0);
  const extension = extended ? [0xbe, 0xde, 0, extensionWords, ...Buffer.alloc(4 * extensionWords, 1)] : [];
  const parts = [Buffer.alloc(4 * csrcs, 2), Buffer.from(extension), packet.payload];
  return Buffer.concat([header, ...parts, Buffer.alloc(padding, padding)]);
}

const DRESSES = [
  { extensionWords: 0 },
  { extensionWords: 3 },
  { csrcs: 2 },
  { padding: 4 },
  { csrcs: 2, extensionWords: 3, padding: 4 },
];

function dressAll(packets) {
  return packets.map((packet, i) => dress(packet, DRESSES[i % DRESSES.length]));
}

/** Datagrams that are `packet` but for one fault. */
function malformed(packet) {
  const change = (datagram, at, value) => datagram.fill(value, at, at + 1);
  const short = { ...packet, payload: packet.payload.subarray(0, 8) };
  return [
    change(dress(short, {}), 0, 0x8f),
    change(dress(packet, { extensionWords: 1 }), 15, 200),
    dress(packet, { extensionWords: 0 }).subarray(0, 14),
    change(dress(packet, { padding: 4 }), 175, 200),
    change(dress(packet, {}), 0, 0xc0),
    dress(packet, {}).subarray(0, 11),
  ];
}

describe("inbound RTP headers", () => {
  useEngine();

  describe("with CSRCs, an extension or padding", () => {
    it("give a recording and a digit as plain packets do", async () => {
      const leg = await openLeg();
      const recording = await record(leg);
      const speech = noise(300);
      await leg.peer.pace(dressAll([...leg.peer.packetize(speech), ...leg.peer.keyPress("6")]));
      expectSamples((await recording.finish()).left, speech);
      expect(leg.digits).to.equal("6");
    });

    it("are echoed bare", async () => {
      const leg = await openEcho();
      const sent = leg.peer.packetize(noise(200));
      await leg.peer.pace(dressAll(sent));
      expectPayloads(await leg.peer.waitFor(10), sent);
      expectOneStream(leg);
    });

    for (const codec of [PCMU, PCMA]) {
      it(`are bridged bare to ${codec.name}`, async () => {
        const [a, b] = await openBridge({}, { codec });
        await a.peer.pace(dressAll(a.peer.packetize(noise(200))));
        await b.peer.waitFor(10);
        expectSamples(b.peer.heard, through(codec, noise(200)));
        expectOneStream(b);
      });
    }
  });

  it("are dropped and counted if a length overruns the packet or the version is wrong", async () => {
    const [a, b] = await openBridge();
    const sent = a.peer.packetize(noise(200));
    const faulty = malformed(sent[5]);
    await a.peer.pace([...sent.slice(0, 5), ...faulty, ...sent.slice(5)]);
    expectPayloads(await b.peer.waitFor(10), sent);
    expectGapless(b.peer.packets);
    expect((await a.counted(10)).in).to.include({ count: 10, malformed: faulty.length, skip: 0 });
  });

  it("are not mistaken for RTCP, STUN or DTLS on the same port", async () => {
    const [a, b] = await openBridge();
    const sent = a.peer.packetize(noise(100));
    const rtcp = [200, 201, 205, 206, 207].map((type) =>
      Buffer.from([0x80, type, 0, 6, ...Buffer.alloc(24)]),
    );
    const stun = Buffer.from(`000100002112a442${"ab".repeat(12)}`, "hex");
    const dtls = Buffer.from(`16fefd${"00".repeat(10)}`, "hex");
    await a.peer.pace([sent[0], ...rtcp, stun, dtls, ...sent.slice(1)]);
    expectPayloads(await b.peer.waitFor(5), sent);
    expect((await a.counted(5)).in).to.include({ count: 5, malformed: 0 });
    expect(a.peer.packets).to.be.empty;
  });

  describe("with a payload type that changes unannounced", () => {
    /** Says a different noise in each codec; resolves with what it should decode to. */
    async function sayInEach(peer, codecs) {
      const parts = codecs.map((codec, i) => through(codec, noise(200, i + 1)));
      for (const [i, codec] of codecs.entries()) {
        peer.useCodec(codec);
        await peer.say(parts[i]);
      }
      return join(parts);
    }

    it("are each decoded by their own type for a recording", async () => {
      const leg = await openLeg();
      const recording = await record(leg);
      const speech = await sayInEach(leg.peer, [PCMU, PCMA, PCMU]);
      expectSamples((await recording.finish()).left, speech);
    });

    it("are each converted to the other leg's codec", async () => {
      const [a, b] = await openBridge();
      const speech = await sayInEach(a.peer, [PCMU, PCMA, PCMU]);
      a.peer.useCodec(G722);
      await a.peer.say(sine(900, 400, 16000));
      expectGapless(await b.peer.waitFor(50));
      expect(valuesOf(b.peer.packets, "payloadType")).to.deep.equal([0]);
      expectSamples(excerpt(b.peer.heard, 0, 600), through(PCMU, speech));
      expectTones(excerpt(b.peer.heard, 600), 8000, [900]);
    });

    it("are never played as audio if the type is unknown", async () => {
      const [a, b] = await openBridge();
      const made = a.peer.packetize(noise(300));
      const known = [...made.slice(0, 5), ...made.slice(10)];
      await a.peer.pace(
        made.map((packet) => (known.includes(packet) ? packet : { ...packet, payloadType: 18 })),
      );
      await settle();
      expectPayloads(await b.peer.waitFor(10), known);
    });
  });
});

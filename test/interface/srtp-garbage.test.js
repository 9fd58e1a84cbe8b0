const { expect } = require("chai");
const fc = require("fast-check");

const { serializeRtp } = require("../../examples/phone");
const { besideACall } = require("../support/bystander");
const { DtlsCall, connectedCall } = require("../support/dtls-call");
const { useEngine } = require("../support/engine");
const { mix, openLeg } = require("../support/leg");
const { bytes, damaged, sample } = require("../support/properties");
const { report, rtcpPacket, words } = require("../support/rtcp");
const { CM, GCM, SUITES } = require("../support/srtp");
const { attribute, check, credentials, stunMessage } = require("../support/stun");
const { Wire, kindOf } = require("../support/wire");
const { echoing, expectCarried, openSecure, openWired } = require("../support/wired-leg");

const SSRC = 0x01020304;
const ID = Buffer.alloc(12, 1);
const RTP = { payloadType: 0, marker: false, sequence: 1, timestamp: 1, ssrc: SSRC };
/** A small part of what a socket holds, so that a stall loses none of it. */
const BATCH = 40;

const after = (hex, maxLength) =>
  bytes(maxLength).map((rest) => Buffer.concat([Buffer.from(hex, "hex"), rest]));

const stunLike = fc.oneof(
  after("0001", 60),
  damaged(stunMessage({ id: ID, username: "ours:peer", password: "unknown", nominate: true }), 90),
  bytes(60).map((extra) => stunMessage({ id: ID, extra })),
);

/** A well-framed record of any type and epoch; those of the handshake hold a piece of any message. */
const dtlsRecord = fc
  .tuple(fc.constantFrom(20, 21, 22, 22, 22, 23, 25), fc.nat(2), fc.nat(), fc.nat(20), fc.nat(3), bytes(300))
  .map(([type, epoch, number, message, order, body]) => {
    const head = Buffer.from([message, 0, 1, 44, 0, order, 0, 0, 0, 0, body.length >> 8, body.length]);
    const content = type === 22 ? Buffer.concat([head, body]) : body.subarray(0, 2 + 30 * epoch);
    const length = Buffer.of(content.length >> 8, content.length);
    return Buffer.concat([Buffer.of(type, 0xfe, 0xfd, 0, epoch, 0, 0), words(number), length, content]);
  });

const dtlsLike = fc.oneof(
  after("16fefd", 30),
  dtlsRecord,
  dtlsRecord.chain((record) => damaged(record, 25)),
);

const rtcpLike = fc.oneof(
  ...["80c8", "9fc9", "a1ca", "81cb"].map((head) => after(head, 60)),
  damaged(Buffer.concat([report(SSRC, [{ ssrc: 1 }], [1, 2]), rtcpPacket("BYE", 1, words(SSRC))]), 70),
);

const srtpLike = fc.oneof(
  ...["8000", "9000", "bf65"].map((head) => after(head, 40)),
  after("8000", 1600),
  damaged(serializeRtp({ ...RTP, payload: Buffer.alloc(176) }), 20),
);

const GARBAGE = sample(fc.oneof(stunLike, dtlsLike, rtcpLike, srtpLike), 800);

/** Sends to both ports, and after each batch has `sounder` make a check, whose answer shows it was read. */
async function pour(datagrams, wires, channel, sounder) {
  for (let at = 0; at < datagrams.length; at += BATCH) {
    for (const component of [0, 1]) {
      for (const wire of wires) for (const raw of datagrams.slice(at, at + BATCH)) wire.send(raw, component);
      await check(sounder, { ...credentials(channel), component });
    }
  }
}

/** From the peer's own ports and from a stranger's, who must get nothing back. */
async function pourFromBoth(channel, wire, datagrams = GARBAGE) {
  const stranger = (await Wire.open()).aimAt(channel);
  await pour(datagrams, [wire, stranger], channel, wire);
  expect(stranger.datagrams).to.be.empty;
}

describe("garbage shaped like STUN, DTLS, RTCP and SRTP, on both ports, harms neither another call nor", () => {
  useEngine();

  it("a plain leg", () =>
    besideACall(async () => {
      const { channel, peer } = await echoing(openWired());
      await expectCarried(peer);
      const notMedia = GARBAGE.filter((raw) => kindOf(raw) !== "rtp");
      await pourFromBoth(channel, peer.wire, notMedia);
      await expectCarried(peer);
    }));

  for (const [suite, remote] of [
    [CM, {}],
    [GCM, { ice: { ufrag: "peer" }, rtcpmux: true }],
  ]) {
    it(`a leg with ${suite}${remote.ice ? " and ICE" : ""}`, () =>
      besideACall(async () => {
        const { channel, peer, events } = await echoing(openSecure({ suite, remote }));
        await pourFromBoth(channel, peer.wire);
        await expectCarried(peer);
        const { security, rtcp, in: figures } = await channel.stats();
        expect(security.unauthentic).to.be.above(100);
        expect([figures.count, rtcp.out.valid, events]).to.deep.equal([10, false, []]);
      }));

    it(`a leg whose peer signs it with its ${suite} key and ICE password`, () =>
      besideACall(async () => {
        const [leg, listener] = [await openSecure({ suite, remote }), await openLeg()];
        const { channel, peer } = leg;
        const sealed = GARBAGE.flatMap((raw, i) => {
          const kind = raw.length >= 12 && raw.length + SUITES[suite].tagBytes <= 1500 && kindOf(raw);
          if (kind === "rtcp") return peer.outbound.protectRtcp(raw, { encrypt: i % 2 === 0 });
          if (kind === "rtp") return peer.outbound.protect(Buffer.from(raw).fill(words(SSRC), 8, 12));
          return stunMessage({ ...credentials(channel), extra: i % 2 ? raw : attribute(i % 64, raw) });
        });
        await pour(sealed, [peer.wire], channel, peer.wire);
        await mix(leg, listener);
        await expectCarried(peer, listener.peer);
      }));
  }

  it("a DTLS call", () =>
    besideACall(async () => {
      const call = await connectedCall();
      await Promise.all(call.ends.map(({ channel, wire }) => pourFromBoth(channel, wire)));
      await call.expectPrivateAudio();
      for (const end of call.ends) expect(end.outcomes).to.have.length(1);
    }));

  it("a handshake that is under way, when it comes from a stranger", () =>
    besideACall(async () => {
      const call = await DtlsCall.open();
      const held = [];
      call.client.route = (raw, deliver) => held.push(() => deliver(raw));
      for (const end of call.ends) await end.signal();
      const pourAt = async ({ channel, wire }) =>
        pour(GARBAGE, [(await Wire.open()).aimAt(channel)], channel, wire);
      await Promise.all(call.ends.map(pourAt));
      call.client.route = (raw, deliver) => deliver(raw);
      for (const release of held) release();
      await (await call.connected()).expectPrivateAudio();
    }));

  it("the handshakes after one whose own peer sent it", () =>
    besideACall(async () => {
      const spoilt = await DtlsCall.open();
      for (const end of spoilt.ends) {
        end.route = () => {};
        await end.signal();
        await pour(GARBAGE, [end.wire], end.channel, end.wire);
        expect((await end.channel.stats()).security.state).to.be.oneOf(["waiting", "failed"]);
      }
      await (await connectedCall()).expectPrivateAudio();
    }));
});

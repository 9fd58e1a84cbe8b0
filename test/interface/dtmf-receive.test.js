const { expect } = require("chai");

const { KEYS, render, tone } = require("../../examples/phone");
const { noise } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { openLeg } = require("../support/leg");
const { settle } = require("../support/wait");

const isEnd = ({ payload }) => payload[1] >= 0x80;

/** Sends what `script` makes with the leg's peer, and resolves with the digits reported. */
async function digitsFor(script, options) {
  const leg = await openLeg(options);
  await leg.peer.pace(script(leg.peer), 10);
  await leg.counted();
  await leg.close();
  return leg.digits;
}

const pressAll = (peer, keys) => [...keys].flatMap((key) => peer.keyPress(key));

/** One report of a key that is still down, `ticks` after the stream's present timestamp. */
function stillDown(peer, key, ticks) {
  const [first] = peer.keyPress(key, 2);
  peer.stream.timestamp = first.timestamp;
  peer.stream.sequence = (first.sequence + 1) & 0xffff;
  return { ...first, marker: false, timestamp: (first.timestamp + ticks) >>> 0 };
}

describe("receiving DTMF", () => {
  useEngine();

  it("raises the event on the first packet, without waiting for more", async () => {
    const leg = await openLeg();
    leg.peer.send(leg.peer.keyPress("4").slice(0, 1));
    expect(await leg.event("telephone-event")).to.deep.equal({ action: "telephone-event", event: "4" });
  });

  it("names every key", async () => {
    expect(await digitsFor((peer) => pressAll(peer, KEYS))).to.equal("0123456789*#ABCDF");
  });

  it("needs no marker, and reports a repeated key each time", async () => {
    const script = (peer) => pressAll(peer, "112").map((packet) => ({ ...packet, marker: false }));
    expect(await digitsFor(script)).to.equal("112");
  });

  it("is not fooled by every packet coming twice", async () => {
    const script = (peer) => pressAll(peer, "112").flatMap((packet) => [packet, packet]);
    expect(await digitsFor((peer) => script(peer).map((p) => ({ ...p, marker: false })))).to.equal("112");
  });

  it("is not fooled by a packet that arrives after its key's end", async () => {
    const script = (peer) => {
      const press = peer.keyPress("8");
      return [0, 1, 2, 4, 5, 3, 6].map((i) => press[i]);
    };
    expect(await digitsFor(script)).to.equal("8");
  });

  it("reports each key once when one loses all its end packets", async () => {
    const script = (peer) => [
      ...peer.keyPress("5").filter((packet) => !isEnd(packet)),
      ...peer.packetize(noise(100)),
      ...peer.keyPress("6"),
    ];
    expect(await digitsFor(script)).to.equal("56");
  });

  it("reports a key that loses its first packets", async () => {
    expect(await digitsFor((peer) => peer.keyPress("2").slice(3))).to.equal("2");
  });

  it("raises nothing for end packets alone", async () => {
    const script = (peer) => [...peer.keyPress("1").filter(isEnd), ...peer.keyPress("2")];
    expect(await digitsFor(script)).to.equal("2");
  });

  it("takes timestamp drift under 3200 as the same press, and more as a new one", async () => {
    const drifting = (ticks) => (peer) => ticks.map((offset) => stillDown(peer, "7", offset));
    expect(await digitsFor(drifting([0, 160, 320, 3199]))).to.equal("7");
    expect(await digitsFor(drifting([0, 160, 320, 3200]))).to.equal("77");
  });

  it("takes a different key as a new press, even on the same timestamp", async () => {
    expect(await digitsFor((peer) => [..."1122"].map((key) => stillDown(peer, key, 0)))).to.equal("12");
  });

  it("reports a key held for seconds once", async () => {
    expect(await digitsFor((peer) => peer.keyPress("0", 100))).to.equal("0");
  });

  it("reads keys between audio packets", async () => {
    const script = (peer) => {
      const first = peer.stream.sequence;
      const interleaved = pressAll(peer, "33#").flatMap((packet) => [packet, ...peer.packetize(noise(20))]);
      return interleaved.map((packet, i) => ({ ...packet, sequence: (first + i) & 0xffff }));
    };
    expect(await digitsFor(script)).to.equal("33#");
  });

  it("ignores bytes after the report, and reports that are short or of no key", async () => {
    const rewrite = (packets, change) => packets.map((p) => ({ ...p, payload: change(p.payload) }));
    const script = (peer) => [
      ...rewrite(peer.keyPress("1"), (payload) => payload.subarray(0, 1)),
      ...rewrite(peer.keyPress("2"), (payload) => Buffer.from([17, ...payload.subarray(1)])),
      ...rewrite(peer.keyPress("3"), (payload) => Buffer.concat([payload, Buffer.alloc(156, 4)])),
    ];
    expect(await digitsFor(script)).to.equal("3");
  });

  it("listens only on the agreed payload type, which remote() can change", async () => {
    const leg = await openLeg({ rfc2833pt: 35 });
    const pressOn = async (payloadType, key) => {
      await leg.peer.pace(
        leg.peer.keyPress(key).map((packet) => ({ ...packet, payloadType })),
        10,
      );
      await settle();
    };
    await pressOn(101, "1");
    await pressOn(35, "2");
    await leg.reoffer({ ...leg.peer.remote, rfc2833pt: 96 });
    await pressOn(35, "3");
    await pressOn(96, "4");
    await leg.close();
    expect(leg.digits).to.equal("24");
  });

  it("does not listen for keys in the audio", async () => {
    const keyOne = (seconds) => tone(697, 8000)(seconds) + tone(1209, 8000)(seconds);
    const script = (peer) => [...peer.packetize(render(keyOne, 8000, 300)), ...peer.keyPress("9")];
    expect(await digitsFor(script)).to.equal("9");
  });
});

const { expect } = require("chai");

const { G722, PCMA, RtpStream, join } = require("../../examples/phone");
const audio = require("../support/audio");
const { useEngine } = require("../support/engine");
const { mix, openBridge, openEcho, openLeg, openMix } = require("../support/leg");
const packets = require("../support/packets");
const { record } = require("../support/recording");
const { either } = require("../support/remote");
const { settle } = require("../support/wait");
const { soupOf } = require("../support/wav");

const { excerpt, expectSamples, expectTones, framesWithTone, noise, sine, through } = audio;
const { expectGapless, expectOneStream, expectPayloads, marked, timestampSteps } = packets;

function shift({ stream }, sequence, timestamp) {
  stream.sequence = (stream.sequence + sequence) & 0xffff;
  stream.advance(timestamp);
}

/** Things that senders do to their numbering in mid-call. */
const BREAKS = {
  "a jump of 5000 packets and 60 s": (peer) => shift(peer, 5000, 480_000),
  "a restart backwards": (peer) => shift(peer, -3000, -480_000),
  "a new SSRC": (peer) => (peer.stream = new RtpStream()),
};

describe("an inbound stream", () => {
  useEngine();

  for (const [name, disrupt] of Object.entries(BREAKS)) {
    describe(`with ${name}`, () => {
      const [BEFORE, AFTER] = [noise(200, 1), noise(300, 2)];
      async function speak({ peer }) {
        const before = await peer.say(BEFORE);
        disrupt(peer);
        return [...before, ...(await peer.say(AFTER))];
      }

      it("crosses a bridge whole, as one stream, with no loss counted", async () => {
        const [a, b] = await openBridge();
        const sent = await speak(a);
        expectPayloads(await b.peer.waitFor(25), sent);
        expectOneStream(b);
        expect(Math.max(...timestampSteps(b.peer.audio)), "the largest timestamp step").to.be.below(8000);
        expect((await a.close()).stats.in).to.include({ count: 25, dropped: 0, skip: 0 });
      });

      it("is recorded and echoed whole", async () => {
        const [recorded, echoed] = [await openLeg(), await openEcho()];
        const recording = await record(recorded);
        const [, sent] = await Promise.all([speak(recorded), speak(echoed)]);
        expectSamples((await recording.finish()).left, join([BEFORE, AFTER]));
        expectPayloads(await echoed.peer.waitFor(25), sent);
      });

      it("is back in a conference within 200 ms", async () => {
        const [talker, listener] = await openMix({}, {}, {});
        await talker.peer.say(sine(500, 300));
        disrupt(talker.peer);
        await talker.peer.say(sine(900, 800));
        await listener.peer.listen(300);
        const heard = framesWithTone(listener.peer.heard, 8000, 900).filter(Boolean);
        expect(heard.length, "frames heard out of 40").to.be.at.least(30);
      });
    });
  }

  for (const newSource of [false, true]) {
    it(`is transcoded on after a re-offer, with ${newSource ? "a new" : "its old"} SSRC`, async () => {
      const [a, b] = await openBridge({ codec: G722 }, { codec: PCMA });
      await a.peer.say(sine(500, 300, 16000));
      expect(a.channel.remote(a.peer.remote)).to.equal(either(true, undefined));
      if (newSource) {
        a.peer.stream = new RtpStream();
        a.peer.useCodec(G722);
      }
      await a.peer.say(sine(900, 400, 16000));
      await b.peer.waitFor(35);
      expectTones(excerpt(b.peer.heard, 320, 620), 8000, [900], [500]);
      expectOneStream(b);
    });
  }

  it("loses only a lone packet with a far-off number, which is counted", async () => {
    const [[a, b], echoed] = [await openBridge(), await openEcho()];
    for (const [leg, { peer: receiver }] of [
      [a, b],
      [echoed, echoed],
    ]) {
      const sent = leg.peer.packetize(noise(220));
      const stray = { ...sent.pop(), sequence: (sent[4].sequence + 100) & 0xffff };
      await leg.peer.pace([...sent.slice(0, 5), stray, ...sent.slice(5)]);
      await settle();
      expectPayloads(await receiver.waitFor(10), sent);
      expectGapless(receiver.packets);
      expect((await leg.close()).stats.in).to.include({ count: 11, dropped: 1, skip: 0 });
    }
  });

  it("loses nothing as its sequence number and timestamp wrap, even out of order", async () => {
    const [[a, b], echoed, recorded] = [
      await openBridge({}, { codec: PCMA }),
      await openEcho(),
      await openLeg(),
    ];
    const recording = await record(recorded);
    const speech = noise(240);
    const [, sent] = await Promise.all(
      [a, echoed, recorded].map(async ({ peer }) => {
        Object.assign(peer.stream, { sequence: 65531, timestamp: 2 ** 32 - 7 * 160 });
        const made = peer.packetize(speech);
        const order = peer === a.peer ? made.keys() : [0, 1, 2, 3, 5, 4, 7, 6, 8, 9, 10, 11];
        await peer.pace([...order].map((i) => made[i]));
        return made;
      }),
    );

    expectGapless(await b.peer.waitFor(12));
    expectSamples(b.peer.heard, through(PCMA, speech));
    expectPayloads(await echoed.peer.waitFor(12), sent);
    expectSamples((await recording.finish()).left, speech);
    for (const leg of [a, echoed, recorded]) {
      expect((await leg.close()).stats.in).to.include({ count: 12, dropped: 0, skip: 0 });
    }
  });

  it("follows 3 s of ringback without taking our timestamps back, marked only on request", async () => {
    const ringThenBridge = async (options) => {
      const [caller, callee] = [await openLeg(options), await openLeg()];
      caller.channel.play(soupOf(sine(425, 3000)));
      const ringback = await caller.peer.waitFor(150);
      await caller.event("play end completed");
      await mix(caller, callee);
      await settle();
      callee.peer.stream.timestamp = (ringback[0].timestamp - 1_000_000) >>> 0;
      await callee.peer.say(noise(200));

      const received = await caller.peer.waitFor(160);
      expectOneStream(caller);
      expect(timestampSteps(received)[149] / 8).to.be.closeTo(received[150].at - received[149].at, 200);
      return marked(received);
    };
    const markers = await Promise.all([ringThenBridge({}), ringThenBridge({ markers: true })]);
    expect(markers).to.deep.equal([[], [0, 150]]);
  });
});

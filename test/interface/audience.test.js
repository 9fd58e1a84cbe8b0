const { expect } = require("chai");

const { G722, PCMA } = require("../../examples/phone");
const { expectSamples, expectToHear, expectTones, hum, noise, sine } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { openBridge, openLeg, openMix } = require("../support/leg");
const { allSent, expectGapless, expectOneStream, expectPayloads } = require("../support/packets");
const { listenTo, speakTo } = require("../support/streams");
const { soupOf } = require("../support/wav");

/** Whole cycles in a frame, so that a jitter buffer that sheds one leaves no jump in phase. */
const VOICES = [450, 750, 1850];
const ANNOUNCEMENT = 1150;

const SOURCES = {
  "a prompt": (leg, samples, to) => leg.channel.play({ ...soupOf(samples), to }),
  "a write stream": (leg, samples, to) => speakTo(leg, samples, { to }).writer.end(),
};
/** Whether the leg itself hears it, and whether the others do. */
const AUDIENCES = [
  [undefined, false, true],
  ["others", false, true],
  ["self", true, false],
  ["all", true, true],
];

for (const [name, play] of Object.entries(SOURCES)) {
  describe(`the audience of ${name}`, () => {
    useEngine();

    for (const [to, self, others] of AUDIENCES) {
      it(`is ${to ?? "others by default"}, over the voices, in a pair and a conference`, async () => {
        const groups = [await openBridge({}, { codec: PCMA }), await openMix({}, {}, { codec: G722 })];
        const checks = groups.flatMap((legs) => {
          hum(legs, VOICES);
          play(legs[0], sine(ANNOUNCEMENT, 3000), to);
          const tonesFor = (i) => {
            const [present, absent] = [VOICES.slice(0, legs.length).toSpliced(i, 1), [VOICES[i]]];
            ((i === 0 ? self : others) ? present : absent).push(ANNOUNCEMENT);
            return [present, absent];
          };
          const readOut = async (leg, i) => {
            const [out] = await (await listenTo(leg, { direction: "out" })).listen(900);
            expectTones(out, 8000, ...tonesFor(i));
          };
          return [...legs.map((leg, i) => expectToHear(leg, ...tonesFor(i))), ...legs.map(readOut)];
        });
        await Promise.all(checks);
      });
    }

    it("is the leg itself while it is not mixed, whatever was asked for", async () => {
      await Promise.all(
        AUDIENCES.map(async ([to]) => {
          const leg = await openLeg();
          const speech = noise(200);
          await play(leg, speech, to);
          await leg.event("play end completed");
          await allSent(leg);
          expectSamples(leg.peer.heard, speech);
        }),
      );
    });

    it("gets it exactly in a silent pair, which then forwards again", async () => {
      const [a, b] = await openBridge();
      const speech = noise(300);
      await play(a, speech, "all");
      await a.event("play end completed");
      for (const { peer } of [a, b]) {
        expectGapless(await peer.waitFor(15));
        expectSamples(peer.heard, speech);
      }
      const sent = await a.peer.say(noise(200, 2));
      expectPayloads((await b.peer.waitFor(25)).slice(15), sent);
      expectOneStream(b);
      expect(b.log).to.deep.equal(["mix start"]);
    });
  });
}

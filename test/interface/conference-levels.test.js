const { expect } = require("chai");

const { PCMU, join, split, steadyToneLevel, tone } = require("../../examples/phone");
const { median, medianPower, noise, rms, sine, through } = require("../support/audio");
const { useEngine } = require("../support/engine");
const { openMix } = require("../support/leg");

const MINUS_3_DBFS = 23197;
/** As an RMS. */
const MINUS_50_DBFS = 104;
const FREQUENCIES = [350, 750, 1150, 1850, 2550];

const openConference = (size, options = {}) => openMix(...Array(size).fill(options));

/** The sample value that most of the next 600 ms has. */
async function usualSample({ peer }) {
  await peer.listen(200);
  return median(await peer.listen(600));
}

/** The power at one frequency. No window is needed, since each tone fits 100 ms a whole number of times. */
function powerAt(samples, hertz) {
  const term = (wave) => samples.reduce((sum, x, i) => sum + x * wave((2 * Math.PI * hertz * i) / 8000), 0);
  return (2 * (term(Math.sin) ** 2 + term(Math.cos) ** 2)) / samples.length ** 2;
}

/** The share of the power that is in none of the tones, in the typical 100 ms. */
function distortion(samples) {
  const shares = split(samples, 800).map((part) => {
    return 1 - FREQUENCIES.reduce((sum, hertz) => sum + powerAt(part, hertz), 0) / rms(part) ** 2;
  });
  return median(shares);
}

function hiss(seed) {
  const samples = noise(1000, seed, 2);
  const scale = MINUS_50_DBFS / rms(samples);
  return (seconds) => scale * samples[Math.round(8000 * seconds) % samples.length];
}

describe("a conference's limiter", () => {
  useEngine();

  it("does nothing to a sum just short of clipping", async () => {
    const [a, b, listener] = await openConference(3);
    a.peer.talk(() => 15996);
    b.peer.talk(() => 15996);
    expect(await usualSample(listener)).to.equal(through(PCMU, Int16Array.of(2 * 15996))[0]);
  });

  it("leaves alone a member whose own mix would not clip", async () => {
    const [a, b] = await openConference(3);
    a.peer.talk(() => 29052);
    b.peer.talk(() => 23932);
    expect(await Promise.all([a, b].map(usualSample))).to.deep.equal([23932, 29052]);
  });

  for (const sign of [1, -1]) {
    it(`holds a ${sign > 0 ? "positive" : "negative"} sum near full scale, and never wraps it`, async () => {
      const legs = await openConference(5);
      for (const { peer } of legs) peer.talk(() => sign * MINUS_3_DBFS);
      for (const sample of await Promise.all(legs.map(usualSample))) {
        expect(sign * sample).to.be.at.least(MINUS_3_DBFS);
      }
      for (const { peer } of legs) expect(peer.heard.filter((x) => sign * x < 0)).to.have.length(0);
    });
  }

  it("keeps five loud talkers clean and out of their own ears, and a lone one at their level", async () => {
    const legs = await openConference(5);
    const listen = ({ peer }) => peer.listen(300).then(() => peer.listen(900));
    const levelsOf = (heard) =>
      FREQUENCIES.map((hertz) => steadyToneLevel(heard, 8000, hertz) / MINUS_3_DBFS);

    legs.forEach(({ peer }, i) => peer.talk(tone(FREQUENCIES[i], MINUS_3_DBFS)));
    for (const [own, heard] of (await Promise.all(legs.map(listen))).entries()) {
      const levels = levelsOf(heard);
      expect(levels.splice(own, 1)[0], "their own tone").to.be.below(0.01);
      expect(Math.min(...levels), "the other tones").to.be.above(0.25);
      // Plain clipping gives about 0.07.
      expect(distortion(heard), "distortion").to.be.below(0.01);
    }

    for (const { peer } of legs.slice(1)) peer.hush();
    await legs[1].peer.listen(300);
    expect(levelsOf(await listen(legs[1]))[0]).to.be.closeTo(1, 0.03);
  });
});

describe("a conference of one talker and 20 members who hiss", () => {
  useEngine();

  it("is within 6 dB of one member's noise with gates, which keep the starts of words", async () => {
    const [talker, listener, ...hissers] = await openConference(22);
    hissers.forEach(({ peer }, i) => peer.talk(hiss(i + 1)));
    const noiseHeard = () =>
      listener.peer
        .listen(400)
        .then(() => listener.peer.listen(500))
        .then(medianPower);
    expect(await noiseHeard(), "without gates").to.be.above(3 * MINUS_50_DBFS);
    await Promise.all([talker, ...hissers].map((leg) => leg.configure({ gate: true })));
    expect(await noiseHeard(), "with gates").to.be.below(2 * MINUS_50_DBFS);

    // Each word starts 5 ms before the end of a frame, after a rest in which the gate has shut.
    const word = join([new Int16Array(8 * 695), sine(1000, 105)]);
    const first = listener.peer.heard.length;
    await talker.peer.say(join(Array(5).fill(word)));
    await listener.peer.listen(300);
    const powers = split(listener.peer.heard.subarray(first), 160).map(rms);
    const startsAt = (i) => powers[i] > 500 && powers.slice(Math.max(0, i - 10), i).every((x) => x <= 500);
    const starts = powers.filter((_, i) => startsAt(i));
    const expected = rms(split(word, 160)[34]);
    expect(starts.length, "words heard").to.be.at.least(4);
    expect(median(starts), "the power of a word's first frame").to.be.closeTo(expected, 0.1 * expected);
  });
});

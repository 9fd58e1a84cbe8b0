// Audio that tells forward error correction from concealment: each blip lies within one packet, so nothing
// but a copy of that packet can bring it back.

const { render, split, tone, toneLevel } = require("../../examples/phone");
const { LEVEL } = require("./audio");

const BLIPS = 10;
const BLIP_HERTZ = 1400;
const FRAMES_APART = 8;

const holdsBlip = (frame) => frame % FRAMES_APART === 5;

/** A blip takes the first half of its frame, which leaves the second for the codecs' delay. */
function blips(rate = 8000) {
  const [hum, blip] = [tone(300, LEVEL / 2), tone(BLIP_HERTZ, 2 * LEVEL)];
  const sound = (seconds) => {
    const frame = 50 * seconds;
    const swell = holdsBlip(Math.floor(frame)) && frame % 1 < 0.5 ? Math.sin(2 * Math.PI * frame) : 0;
    return hum(seconds) + swell * blip(seconds);
  };
  return render(sound, rate, 20 * FRAMES_APART * BLIPS);
}

/** The 20 ms packets of `blips()`, with `undefined` for each one that holds a blip. */
function loseBlips(packets) {
  return packets.map((packet, i) => (holdsBlip(i) ? undefined : packet));
}

function countBlips(samples, rate) {
  const loud = split(samples, rate / 200).map((part) => toneLevel(part, rate, BLIP_HERTZ) > LEVEL / 2);
  return loud.filter((is, i) => is && !loud.slice(Math.max(0, i - 8), i).includes(true)).length;
}

module.exports = { BLIPS, blips, countBlips, loseBlips };

// Keys as audio (ITU-T Q.23), made and found without the engine's help.

const { join, render, split, tone, toneLevel } = require("../../examples/phone");
const { LEVEL } = require("./audio");

const ROWS = [697, 770, 852, 941];
const COLUMNS = [1209, 1336, 1477, 1633];
const KEYPAD = "123A456B789C*0#D";

/** Each key's two tones, and then a rest. */
function keyTones(keys, { rate = 8000, onMs = 100, offMs = 100 } = {}) {
  const parts = [...keys].flatMap((key) => {
    const at = KEYPAD.indexOf(key);
    const [low, high] = [tone(ROWS[at >> 2], LEVEL), tone(COLUMNS[at & 3], LEVEL)];
    return [render((seconds) => low(seconds) + high(seconds), rate, onMs), render(() => 0, rate, offMs)];
  });
  return join(parts);
}

/** The key that fills a 20 ms frame, or "". */
function keyIn(frame, rate = 8000) {
  const [row, column] = [ROWS, COLUMNS].map((group) => {
    const levels = group.map((hertz) => toneLevel(frame, rate, hertz));
    return Math.max(...levels) > 1500 ? levels.indexOf(Math.max(...levels)) : NaN;
  });
  return KEYPAD[4 * row + column] ?? "";
}

/** The keys that sound for 40 ms or more. */
function keysIn(samples, rate = 8000) {
  const keys = split(samples, rate / 50).map((frame) => keyIn(frame, rate));
  return keys.filter((key, i) => key === keys[i - 1] && key !== keys[i - 2]).join("");
}

module.exports = { KEYPAD, keyIn, keyTones, keysIn };

// The controls of a conference, one at a time.                           npx tsx examples/conference.ts
//
// Each person hums a note of their own, so after each change the phones can tell whom they hear, and
// how loudly.

import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";

import type { Audience } from "rtpmesh";

import { G722, PCMA, PCMU, render, silence, steadyToneLevel, tone } from "./phone";
import { type Caller, LEVEL, dialIn, hangUp, runExample, say, until } from "./support";

const NOTES = { Alice: 310, Bob: 730, Carol: 1130, fan: 1790, notice: 2390 };
const FAN_LEVEL = LEVEL / 16;
const SETTLE_MS = 5000;

/** Names what a phone hears, with its gain to the nearest 3 dB if that is not 0. */
async function hears({ phone }: Caller): Promise<string> {
  const audio = await phone.listen(300);
  const sources = Object.entries(NOTES).flatMap(([name, hertz]) => {
    const gain = steadyToneLevel(audio, phone.codec.sampleRate, hertz) / LEVEL;
    const decibels = 3 * Math.round((20 * Math.log10(gain)) / 3);
    return decibels < -40 ? [] : decibels === 0 ? name : `${name} at ${decibels} dB`;
  });
  return sources.join(", ") || "nothing";
}

/** Audio from before a change is still on its way, so this listens until the change has reached everyone. */
async function expectHeard(members: Caller[], expected: string[]): Promise<void> {
  const deadline = performance.now() + SETTLE_MS;
  let heard: string[];
  do heard = await Promise.all(members.map(hears));
  while (!isDeepStrictEqual(heard, expected) && performance.now() < deadline);

  members.forEach(({ name }, index) => say(name, `hears ${heard[index]}`));
  assert.deepEqual(heard, expected);
}

runExample(async () => {
  const alice = await dialIn("Alice", PCMU);
  const bob = await dialIn("Bob", PCMA);
  const carol = await dialIn("Carol", G722);
  const everyone = [alice, bob, carol];
  await alice.channel.mix(bob.channel);
  await alice.channel.mix(carol.channel);

  console.log("\nActive speaker: whoever last began to speak");
  let active: Caller | undefined;
  for (const member of everyone) {
    member.channel.configure({ speech: true });
    member.channel.em.on("speech", ({ event }) => {
      if (event === "speaking") active = member;
    });
  }
  for (const [member, hertz] of [
    [alice, NOTES.Alice],
    [bob, NOTES.Bob],
  ] as const) {
    member.phone.voice = tone(hertz, LEVEL);
    await until(() => active === member);
    say(member.name, "is the active speaker");
  }

  console.log("\nCarol is quiet, but her fan is not");
  carol.phone.voice = tone(NOTES.fan, FAN_LEVEL);
  await expectHeard(everyone, ["Bob, fan at -24 dB", "Alice, fan at -24 dB", "Alice, Bob"]);

  console.log("\nGate: Carol is left out until she speaks");
  carol.channel.configure({ gate: 1000 }); // RMS in sample units. `true` means 300.
  await expectHeard(everyone, ["Bob", "Alice", "Alice, Bob"]);
  say("Carol", "speaks");
  carol.phone.voice = tone(NOTES.Carol, LEVEL);
  await expectHeard(everyone, ["Bob, Carol", "Alice, Carol", "Alice, Bob"]);

  console.log("\nGain: Bob is turned down");
  bob.channel.configure({ gain: -6 });
  await expectHeard(everyone, ["Bob at -6 dB, Carol", "Alice, Carol", "Alice, Bob at -6 dB"]);

  console.log("\nMute: Bob is not heard, and still hears");
  bob.channel.configure({ mute: true });
  await expectHeard(everyone, ["Carol", "Alice, Carol", "Alice"]);

  console.log("\nCoach: only Alice hears Carol");
  carol.channel.configure({ coach: alice.channel });
  await expectHeard(everyone, ["Carol", "Alice", "Alice"]);

  alice.phone.voice = carol.phone.voice = silence;
  // A new write stream takes the place of the last. A prompt is aimed likewise: play({ files, to }).
  const notice = Buffer.from(render(tone(NOTES.notice, LEVEL), 8000, SETTLE_MS).buffer);
  const notify = (to: Audience): void => void alice.channel.createWriteStream({ to }).write(notice);

  console.log("\nWhisper: a notice for Alice alone");
  notify("self");
  await expectHeard(everyone, ["notice", "nothing", "nothing"]);

  console.log("\nAnnounce: a notice for everyone");
  notify("all");
  await expectHeard(everyone, ["notice", "notice", "notice"]);

  await Promise.all(everyone.map(hangUp));
});

// A bot speaks through a write stream, and stops when the caller talks over it.
//                                                                      npx tsx examples/tts-barge-in.ts
//
// Text-to-speech is a stand-in that makes a tone of each sentence. Like a real service, it gives 24 kHz
// audio much faster than it can be played, so the bot needs marks to know what the caller has heard.

import assert from "node:assert/strict";
import { finished } from "node:stream/promises";

import type { AudioWriter } from "rtpmesh";

import { PCMU, render, silence, tone } from "./phone";
import { LEVEL, dialIn, hangUp, runExample, say, toneMs, until } from "./support";

const TTS_RATE = 24000;

const GREETING = { text: "Welcome to the bank.", hertz: 400, ms: 1000 };
const OFFERS = { text: "Let me tell you about all our savings accounts.", hertz: 700, ms: 5000 };
const TERMS = { text: "Terms and conditions apply.", hertz: 1000, ms: 2000 };
const ANSWER = { text: "Of course, putting you through.", hertz: 1300, ms: 1000 };

type Sentence = typeof GREETING;

function synthesise({ hertz, ms }: Sentence): Buffer {
  return Buffer.from(render(tone(hertz, LEVEL), TTS_RATE, ms).buffer);
}

/** Queues a sentence at once. Resolves with whether all of it was sent. */
async function speak(writer: AudioWriter, sentence: Sentence): Promise<boolean> {
  writer.write(synthesise(sentence));
  const sent = await writer.mark(sentence.text);
  say("Bot", `${sent ? "said" : "dropped"} "${sentence.text}"`);
  return sent;
}

runExample(async () => {
  const alice = await dialIn("Alice", PCMU);
  const { channel, phone } = alice;
  const packets = phone.record();
  const heardMs = ({ hertz }: Sentence): number => toneMs(packets, PCMU.sampleRate, hertz);

  const writer = channel.createWriteStream({ format: "l16", samplerate: TTS_RATE });
  let callerIsSpeaking = false;
  channel.configure({ speech: true });
  channel.em.on("speech", ({ event }) => {
    say("Bot", `event: speech ${event}`);
    callerIsSpeaking = event === "speaking";
    if (callerIsSpeaking) writer.clear();
  });
  const marks = Promise.all([GREETING, OFFERS, TERMS].map((sentence) => speak(writer, sentence)));

  await until(() => heardMs(OFFERS) >= 400);
  say("Alice", 'interrupts: "A human, please!"');
  await phone.speak(tone(250, LEVEL), 800);
  assert.deepEqual(await marks, [true, false, false]);

  // The stream is still open after clear(). The bot answers once the caller has finished.
  await phone.speak(silence, 200);
  await until(() => !callerIsSpeaking);
  assert(await speak(writer, ANSWER));
  await finished(writer.end());
  await until(() => heardMs(ANSWER) >= ANSWER.ms);
  await hangUp(alice);

  for (const sentence of [GREETING, OFFERS, TERMS, ANSWER]) {
    say("Alice", `heard ${heardMs(sentence)} of ${sentence.ms} ms of "${sentence.text}"`);
  }
  assert.deepEqual([GREETING, TERMS, ANSWER].map(heardMs), [GREETING.ms, 0, ANSWER.ms]);
  assert(heardMs(OFFERS) < OFFERS.ms);
});

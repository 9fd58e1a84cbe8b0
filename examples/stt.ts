// Pipes a call to speech-to-text over a WebSocket.                              npx tsx examples/stt.ts
//
// The service is a stand-in on loopback that takes tones for words. For a real one, change the URL and
// the reading of its replies.

import assert from "node:assert/strict";
import { pipeline } from "node:stream/promises";

import type { Channel } from "rtpmesh";
import { WebSocket, createWebSocketStream } from "ws";

import { G722, silence, tone } from "./phone";
import { type Caller, LEVEL, dialIn, hangUp, runExample, say } from "./support";
import { type Transcript, VOCABULARY, startSttStandIn } from "./support/stt-stand-in";

/** Resolves when the call ends: that ends the read stream, which closes the WebSocket. */
async function transcribe(channel: Channel, url: string): Promise<string> {
  const words: string[] = [];
  const audio = channel.createReadStream({ direction: "in", format: "l16", samplerate: 16000 });
  const service = createWebSocketStream(new WebSocket(url), { readableObjectMode: true });

  await pipeline(audio, service, async (replies: AsyncIterable<string>) => {
    for await (const reply of replies) {
      const { word, ms } = JSON.parse(reply) as Transcript;
      say("STT", `"${word}" at ${ms} ms`);
      words.push(word);
    }
  });

  // A service that stalls costs frames, after 5 s of them have queued. It never holds up the call.
  assert.equal(audio.dropped, 0);
  return words.join(" ");
}

async function talk(caller: Caller): Promise<void> {
  for (const [word, hertz] of VOCABULARY) {
    say(caller.name, `says "${word}" (${hertz} Hz)`);
    await caller.phone.speak(tone(hertz, LEVEL), 800);
  }
  await caller.phone.speak(silence, 300);
  say(caller.name, "hangs up");
  await hangUp(caller);
}

runExample(async () => {
  const url = await startSttStandIn();
  console.log(`A stand-in for speech-to-text, which knows only four tones, listens at ${url}`);

  const alice = await dialIn("Alice", G722);
  const [transcript] = await Promise.all([transcribe(alice.channel, url), talk(alice)]);

  console.log(`Transcript: ${transcript}`);
  assert.equal(transcript, "check my balance please");
});

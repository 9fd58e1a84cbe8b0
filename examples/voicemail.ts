// Plays a greeting, records a message as Ogg Opus, and plays it to its owner.
//                                                                         npx tsx examples/voicemail.ts
//
// Two gates do the listening: the recording waits for the caller to speak, and ends when they stop.

import assert from "node:assert/strict";
import { on, once } from "node:events";
import { mkdtempSync, readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";

import { type Channel, type RecordEvent, projectrtp } from "rtpmesh";

import { PCMA, PCMU, silence, tone } from "./phone";
import { type Caller, LEVEL, dialIn, hangUp, runExample, say, toneMs, until } from "./support";

const MESSAGE = { hertz: 440, ms: 1000 };

/** Resolves with the recording's events, once the file is complete. */
async function takeMessage(channel: Channel, greeting: string, file: string): Promise<string[]> {
  channel.playrecord({
    soup: { files: [{ wav: greeting }] },
    record: {
      file, // The extension chooses the format.
      direction: "in",
      numchannels: 1,
      startabovepower: 300,
      finishbelowpower: 200,
      poweraveragepackets: 25, // Half a second: a shorter pause does not end the message.
      maxduration: 60_000,
    },
  });

  const events: string[] = [];
  for await (const [{ event }] of on(channel.em, "record") as AsyncIterable<[RecordEvent]>) {
    say("Server", `event: record ${event}`);
    events.push(event);
    if (event.startsWith("finished")) break;
  }
  return events;
}

async function leaveMessage({ name, phone }: Caller): Promise<void> {
  await phone.listen(1000);
  say(name, "hears the greeting and the beep, and hesitates");
  // Power counts only from a channel's 100th packet, 2 s into the call.
  await phone.speak(silence, 1200);
  say(name, `speaks for ${MESSAGE.ms} ms, then waits`);
  await phone.speak(tone(MESSAGE.hertz, LEVEL), MESSAGE.ms);
}

runExample(async () => {
  const directory = mkdtempSync(path.join(tmpdir(), "rtpmesh-voicemail-"));
  const greeting = path.join(directory, "greeting.wav");
  const file = path.join(directory, "message.ogg");
  projectrtp.tone.generate("660*0.2/0/1000*0.2:700/100/200", greeting);

  console.log("Alice leaves a message");
  const alice = await dialIn("Alice", PCMU);
  const [events] = await Promise.all([takeMessage(alice.channel, greeting, file), leaveMessage(alice)]);
  assert.deepEqual(events, ["recording.abovepower", "finished.belowpower"]);
  await hangUp(alice);

  const bytes = readFileSync(file);
  assert(bytes.indexOf("OggS") === 0 && bytes.includes("OpusHead"), "the file is not Ogg Opus");
  say("Server", `keeps ${bytes.length} bytes of Ogg Opus in ${file}`);

  console.log("\nBob picks it up");
  const bob = await dialIn("Bob", PCMA);
  const packets = bob.phone.record();
  bob.channel.play({ files: [{ wav: file }] });
  await once(bob.channel.em, "play"); // start
  await once(bob.channel.em, "play"); // end
  await until(async () => packets.length === (await bob.channel.stats()).out.count);
  await hangUp(bob);

  const heardMs = toneMs(packets, PCMA.sampleRate, MESSAGE.hertz);
  say("Bob", `hears ${heardMs} ms of Alice in a message of ${20 * packets.length} ms`);
  assert(Math.abs(heardMs - MESSAGE.ms) <= 100, "the message is not whole");
});

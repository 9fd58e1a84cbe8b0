// One call over real UDP on loopback: a caller hears an IVR prompt, presses a key, joins a conference of
// three codecs and is recorded. This process is the control server, and two node processes carry the media.
// Every step is checked, and a failed check exits non-zero.

import assert from "node:assert/strict";
import { once } from "node:events";
import { mkdtempSync, readFileSync } from "node:fs";
import { tmpdir } from "node:os";
import path from "node:path";

import { type ChannelEvent, type ChannelStats, projectrtp } from "rtpmesh";

import { type Codec, G722, PCMA, PCMU, steadyToneLevel, tone } from "./phone";
import { type Caller, LEVEL, dialIn, hangUp, runExample, say, startCluster } from "./support";

const PROMPT_HERTZ = 660;
const CONFERENCE_MS = 3000;

/** Each hums a note, so we can tell who is heard. */
interface Party extends Caller {
  hertz: number;
  node: string;
}

function describe(event: ChannelEvent): string {
  if (event.action === "close") return `close (${event.reason})`;
  if (event.action === "play" && event.event === "end") return `play end (${event.reason})`;
  return `${event.action} ${event.event}`;
}

async function arrive(name: string, codec: Codec, hertz: number, node: string): Promise<Party> {
  const caller = await dialIn(name, codec, { labels: { name: node } });
  const { connection } = caller.channel;
  const host = projectrtp.server.nodes().find(({ instance }) => instance === connection?.instance);
  assert.equal(host?.status.labels?.name, node);
  say(name, `is on node ${node}`);
  caller.channel.em.on("all", (event) => say(name, `event: ${describe(event)}`));
  return { ...caller, hertz, node };
}

/** True if the tone is there at its full level, false if it is absent; anything between is a fault. */
function isAudible(audio: Int16Array, sampleRate: number, hertz: number): boolean {
  const gain = steadyToneLevel(audio, sampleRate, hertz) / LEVEL;
  assert(gain < 0.01 || Math.abs(gain - 1) < 0.1, `${hertz} Hz has a gain of ${gain.toFixed(2)}`);
  return gain > 0.5;
}

/** Checks that `audio` holds the voices of the expected parties and of nobody else, and names them. */
function expectVoices(audio: Int16Array, sampleRate: number, everyone: Party[], expected: Party[]): string {
  const names = (parties: Party[]): string => parties.map(({ name }) => name).join(" and ");
  const heard = names(everyone.filter(({ hertz }) => isAudible(audio, sampleRate, hertz)));
  assert.equal(heard, names(expected));
  return heard;
}

async function runMenu({ name, phone, channel }: Party, prompt: string): Promise<void> {
  projectrtp.tone.generate(`${PROMPT_HERTZ}*0.2/0:900/300`, prompt);
  assert(channel.play({ files: [{ wav: prompt }], loop: true, interrupt: true }));

  assert(isAudible(await phone.listen(800), phone.codec.sampleRate, PROMPT_HERTZ), "the prompt is silent");
  say(name, `hears the prompt (${PROMPT_HERTZ} Hz) and presses 1`);
  phone.press("1");
  const [{ event: key }] = (await once(channel.em, "telephone-event")) as [{ event: string }];
  assert.equal(key, "1");
}

async function confer(parties: Party[]): Promise<void> {
  for (const { phone, hertz } of parties) phone.voice = tone(hertz, LEVEL);
  await Promise.all(
    parties.map(async (party) => {
      const audio = await party.phone.listen(CONFERENCE_MS);
      const others = parties.filter((other) => other !== party);
      say(party.name, `hears ${expectVoices(audio, party.phone.codec.sampleRate, parties, others)}`);
    }),
  );
}

function figures({ name, phone, node }: Party, stats: ChannelStats): object {
  assert(stats.in.count > 0 && stats.in.skip === 0, `${name} lost packets`);
  assert(stats.in.bufferms > 0, `${name} has no jitter buffer`);
  return {
    node,
    codec: phone.codec.name,
    "packets in": stats.in.count,
    "packets out": stats.out.count,
    lost: stats.in.skip,
    "jitter ms": Number(stats.in.jitterms.toFixed(1)),
    "buffer ms": Math.round(stats.in.bufferms),
    MOS: stats.in.mos,
    "tick µs": Math.round(stats.tick.meanus),
  };
}

/** The left side of a recording is what the party said, and the right what they heard. */
function checkRecording(file: string, recorded: Party, parties: Party[]): void {
  const { samplerate, byterate, subchunksize } = projectrtp.soundfile.info(file);
  const data = readFileSync(file).subarray(-subchunksize);
  const side = (offset: number): Int16Array =>
    new Int16Array(data.length / 4).map((_, i) => data.readInt16LE(4 * i + offset));

  const seconds = subchunksize / byterate;
  assert(seconds > 0.9 * (CONFERENCE_MS / 1000), `the recording lasts only ${seconds} s`);
  const others = parties.filter((party) => party !== recorded);
  const left = expectVoices(side(0), samplerate, parties, [recorded]);
  const right = expectVoices(side(2), samplerate, parties, others);
  console.log(`Recording: ${seconds.toFixed(1)} s, ${left} on the left, ${right} on the right\n  ${file}`);
}

async function demo(): Promise<void> {
  const directory = mkdtempSync(path.join(tmpdir(), "rtpmesh-demo-"));
  const recording = path.join(directory, "conference.wav");
  const nodes = await startCluster(["east", "west"]);
  console.log(`The control server is on port ${projectrtp.server.get()?.port}, with two nodes`);
  for (const { name, pid } of nodes) say(name, `is "rtpmesh node", process ${pid}`);

  console.log("\nA caller reaches the menu");
  const alice = await arrive("Alice", PCMU, 440, "east");
  await runMenu(alice, path.join(directory, "prompt.wav"));

  console.log("\nKey 1 leads to a recorded conference that spans both nodes");
  const bob = await arrive("Bob", PCMA, 880, "west");
  const carol = await arrive("Carol", G722, 1500, "west");
  const parties = [alice, bob, carol];
  assert(await bob.channel.mix(carol.channel));
  assert(await alice.channel.mix(bob.channel));
  assert(alice.channel.record({ file: recording }));
  await confer(parties);

  // Read before anyone leaves: the last two members would be bridged, and a bridge has no jitter buffer.
  const quality = await Promise.all(
    parties.map(async (party) => [party.name, figures(party, await party.channel.stats())] as const),
  );

  console.log("\nEveryone hangs up");
  await Promise.all(parties.map(hangUp));

  console.log("\nQuality of each leg");
  console.table(Object.fromEntries(quality));
  checkRecording(recording, alice, parties);

  assert.deepEqual(await Promise.all(nodes.map((node) => node.stop())), [0, 0]);
  console.log("\nBoth nodes have drained and exited");
}

runExample(demo, { engine: false });

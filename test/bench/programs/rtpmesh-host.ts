/** The measured process: sets up the calls through the public API, and carries them until input closes. */

import { once } from "node:events";
import path from "node:path";
import { pipeline } from "node:stream/promises";
import { setTimeout } from "node:timers/promises";

import { type AudioWriter, type Channel, type DtlsEvent, projectrtp } from "rtpmesh";

import { collectGarbage, fail, serve } from "../hosted";
import { OPUS, PAYLOAD_TYPES } from "../scenarios";
import { type End, HOST, type Leg, PORTS, SRTP_SUITE } from "./program";
import type { Tasks } from "./rtpmesh";

const COLD_MS = 1000;

/** An application keeps its channels, so their JavaScript side counts towards memory. */
const connected: Channel[] = [];
const recorded: { channel: Channel; file: string; closed: Promise<unknown> }[] = [];
const idlers: Channel[] = [];
const pairs: [Channel, Channel][] = [];

function open({ port, codec, key }: Leg): Promise<Channel> {
  const format = codec === "opus" ? { codec, pt: PAYLOAD_TYPES.opus, opus: OPUS } : { codec };
  const remote = { address: HOST, port, ...format };
  if (key === undefined) return projectrtp.openchannel({ remote });
  const suite = SRTP_SUITE;
  return projectrtp.openchannel({ local: { srtp: { suite } }, remote: { ...remote, srtp: { suite, key } } });
}

/** The hard case for streams: every 20 ms frame crosses to JavaScript and back, resampled each way. */
function echoThroughStreams(channel: Channel): AudioWriter {
  const audio = { format: "l16", samplerate: 16000 } as const;
  const writer = channel.createWriteStream(audio);
  pipeline(channel.createReadStream(audio), writer).catch(fail);
  return writer;
}

function record(channel: Channel, file: string): void {
  if (!channel.record({ file, numchannels: 2 })) throw new Error("a recording was refused");
  recorded.push({ channel, file, closed: once(channel.em, "close") });
}

async function shakeHand(channel: Channel, { local }: Channel, mode: "active" | "passive"): Promise<void> {
  const outcome = once(channel.em, "dtls");
  channel.remote({ address: HOST, port: local.port, dtls: { fingerprint: local.dtls.fingerprint, mode } });
  const [event] = (await outcome) as [DtlsEvent];
  if (event.event === "failed") throw new Error(`a handshake failed: ${event.reason}`);
}

const tasks: Tasks = {
  start({ io, workers }) {
    projectrtp.run({ workers, io, bind: HOST, ports: PORTS });
    return Promise.resolve({ io: String(projectrtp.stats().io) });
  },

  async connect({ calls, prompts, recordTo }) {
    const ends: End[] = [];
    const writers: AudioWriter[] = [];
    for (const [index, call] of calls.entries()) {
      const channels = await Promise.all(call.map(open));
      const [first, ...others] = channels as [Channel, ...Channel[]];
      for (const other of others) await first.mix(other);
      if (recordTo !== undefined) record(first, path.join(recordTo, `call-${index}.wav`));
      if (prompts) first.play({ files: [{ wav: prompts[index % prompts.length] }], loop: true });
      else if (others.length === 0) writers.push(echoThroughStreams(first));
      connected.push(...channels);
      ends.push(...channels.map(({ local }) => ({ port: local.port, key: local.srtp?.key })));
    }
    if (writers.length > 0) {
      // A writer plays every sample, so the silence that queued up while the code was cold would stay in the
      // loop as delay.
      await setTimeout(COLD_MS);
      for (const writer of writers) writer.clear();
    }
    return ends;
  },

  async finishRecordings() {
    for (const { channel } of recorded) void channel.close();
    await Promise.all(recorded.map(({ closed }) => closed));
    return recorded.map(({ file }) => file);
  },

  async idle({ channels, ports }) {
    for (let index = 0; index < channels; index++) {
      const remote = { address: HOST, port: ports[index % ports.length] };
      const channel = idlers[index];
      if (channel === undefined) idlers.push(await projectrtp.openchannel({ remote }));
      else if (!channel.remote(remote)) throw new Error("an idle channel has closed");
    }
    return {};
  },

  memory() {
    collectGarbage();
    return Promise.resolve({ rss: process.memoryUsage.rss(), channels: projectrtp.stats().channel.current });
  },

  block({ ms }) {
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
    return Promise.resolve({});
  },

  async openPairs(request) {
    const secure = (): Promise<Channel> => projectrtp.openchannel({ secure: true });
    while (pairs.length < request.pairs) pairs.push([await secure(), await secure()]);
    return {};
  },

  async shakeHands() {
    const fromMs = Date.now();
    await Promise.all(pairs.flatMap(([a, b]) => [shakeHand(a, b, "passive"), shakeHand(b, a, "active")]));
    return { fromMs, toMs: Date.now() };
  },
};

serve<{ task: keyof Tasks }>((request) => tasks[request.task](request as never));

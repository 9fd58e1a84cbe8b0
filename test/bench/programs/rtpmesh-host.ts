/** The measured process: sets up the calls through the public API, and carries them until input closes. */

import { pipeline } from "node:stream/promises";
import { setTimeout } from "node:timers/promises";

import { type AudioWriter, type Channel, projectrtp } from "rtpmesh";

import { fail, serve } from "../hosted";
import { PAYLOAD_TYPES } from "../scenarios";
import { HOST, PORTS } from "./program";
import type { HostReply, HostRequest } from "./rtpmesh";

const COLD_MS = 1000;

/** The hard case for streams: every 20 ms frame crosses to JavaScript and back, resampled each way. */
function echoThroughStreams(channel: Channel): AudioWriter {
  const audio = { format: "l16", samplerate: 16000 } as const;
  const writer = channel.createWriteStream(audio);
  pipeline(channel.createReadStream(audio), writer).catch(fail);
  return writer;
}

async function setUp({ io, calls }: HostRequest): Promise<HostReply> {
  projectrtp.run({ workers: 1, io, bind: HOST, ports: PORTS });

  const ports: number[] = [];
  const unmixed: Channel[] = [];
  for (const call of calls) {
    const channels = await Promise.all(
      call.map(({ port, codec }) =>
        projectrtp.openchannel({ remote: { address: HOST, port, codec: PAYLOAD_TYPES[codec] } }),
      ),
    );
    for (const other of channels.slice(1)) await channels[0]?.mix(other);
    if (channels.length === 1) unmixed.push(...channels);
    ports.push(...channels.map((channel) => channel.local.port));
  }
  const writers = unmixed.map(echoThroughStreams);
  if (writers.length > 0) {
    // A writer plays every sample, so the silence that queued up while the code was cold would stay in the
    // loop as delay.
    await setTimeout(COLD_MS);
    for (const writer of writers) writer.clear();
  }
  return { ports, io: String(projectrtp.stats().io) };
}

serve(setUp);

/** The measured process: sets up the calls through the public API, and carries them until input closes. */

import { pipeline } from "node:stream/promises";

import { type Channel, projectrtp } from "rtpmesh";

import { fail, serve } from "../hosted";
import { PAYLOAD_TYPES } from "../scenarios";
import { HOST, PORTS } from "./program";
import type { HostReply, HostRequest } from "./rtpmesh";

/** The hard case for streams: every 20 ms frame crosses to JavaScript and back, resampled each way. */
function echoThroughStreams(channel: Channel): void {
  const audio = { format: "l16", samplerate: 16000 } as const;
  pipeline(channel.createReadStream(audio), channel.createWriteStream(audio)).catch(fail);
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
  // Last, because frames that queue up during the set-up would stay in the loop as delay.
  unmixed.forEach(echoThroughStreams);
  return { ports, io: String(projectrtp.stats().io) };
}

serve(setUp);

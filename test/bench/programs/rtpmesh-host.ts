/** The measured process: sets up the calls through the public API, then idles until its input closes. */

import { createInterface } from "node:readline";

import { projectrtp } from "rtpmesh";

import { PAYLOAD_TYPES } from "../scenarios";
import { HOST, PORTS } from "./program";
import type { HostReply, HostRequest } from "./rtpmesh";

async function setUp({ io, calls }: HostRequest): Promise<HostReply> {
  projectrtp.run({ workers: 1, io, bind: HOST, ports: PORTS });

  const ports: number[] = [];
  for (const call of calls) {
    const channels = await Promise.all(
      call.map(({ port, codec }) =>
        projectrtp.openchannel({ remote: { address: HOST, port, codec: PAYLOAD_TYPES[codec] } }),
      ),
    );
    for (const other of channels.slice(1)) channels[0]?.mix(other);
    ports.push(...channels.map((channel) => channel.local.port));
  }
  return { ports, io: String(projectrtp.stats().io) };
}

createInterface({ input: process.stdin })
  .once("line", (line) => {
    setUp(JSON.parse(line) as HostRequest).then(
      (reply) => console.log(JSON.stringify(reply)),
      (error: unknown) => {
        console.error(String(error));
        process.exit(1);
      },
    );
  })
  .once("close", () => process.exit(0));

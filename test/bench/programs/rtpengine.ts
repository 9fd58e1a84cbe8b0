/** rtpengine in user space, without its kernel module, as a separate process on loopback. */

import { spawnSync } from "node:child_process";

import type { Child } from "../child";
import { PAYLOAD_TYPES } from "../scenarios";
import { NgClient } from "./ng";
import { HOST, type Leg, PORTS, type Program } from "./program";

const ARGUMENTS = [
  "--config-file=none",
  "--table=-1",
  "--foreground",
  `--interface=${HOST}`,
  `--port-min=${PORTS.start}`,
  `--port-max=${PORTS.end - 1}`,
  // It has one core, where more threads only add context switches.
  "--num-threads=1",
  "--log-stderr",
  "--log-level=3",
];

const PING_TIMEOUT_MS = 50;
const PING_ATTEMPTS = 200;

function version(): string | undefined {
  const { error, stdout, stderr } = spawnSync("rtpengine", ["--version"], { encoding: "utf8" });
  return error ? undefined : (/\d[\d.]*/.exec(stdout + stderr)?.[0] ?? "unknown version");
}

function sdp({ codec, port }: Leg): string {
  const type = PAYLOAD_TYPES[codec];
  const lines = ["v=0", `o=- 1 1 IN IP4 ${HOST}`, "s=-", `c=IN IP4 ${HOST}`, "t=0 0"];
  lines.push(`m=audio ${port} RTP/AVP ${type}`, `a=rtpmap:${type} ${codec.toUpperCase()}/8000`, "a=ptime:20");
  return `${lines.join("\r\n")}\r\n`;
}

function mediaPort(description = ""): number {
  const port = /^m=audio (\d+)/m.exec(description)?.[1];
  if (port === undefined) throw new Error("rtpengine's reply has no audio port");
  return Number(port);
}

async function waitUntilReady(ng: NgClient, child: Child): Promise<void> {
  for (let attempt = 0; attempt < PING_ATTEMPTS && child.alive; attempt++) {
    if (await ng.request({ command: "ping" }, PING_TIMEOUT_MS).catch(() => false)) return;
  }
  throw child.failure("did not start");
}

/** Returns the ports to which the caller and the callee send. */
async function connect(ng: NgClient, [caller, callee, ...others]: Leg[]): Promise<number[]> {
  if (!caller || !callee || others.length > 0) throw new Error("rtpengine is only driven as a bridge");

  const call = { "call-id": `call-${caller.port}`, "from-tag": "caller", ICE: "remove" };
  const transcoding = { codec: { mask: ["all"], transcode: [callee.codec.toUpperCase()] } };
  const offer = await ng.request({
    command: "offer",
    ...call,
    ...(caller.codec === callee.codec ? {} : transcoding),
    sdp: sdp(caller),
  });
  const answer = await ng.request({ command: "answer", ...call, "to-tag": "callee", sdp: sdp(callee) });
  return [mediaPort(answer.sdp), mediaPort(offer.sdp)];
}

export const rtpengine: Program = {
  unavailable: () =>
    version() ? undefined : "rtpengine is not installed (on Debian: apt-get install rtpengine-daemon)",

  async start(calls, context) {
    const ng = await NgClient.create();
    try {
      const listen = `--listen-ng=${HOST}:${ng.serverPort}`;
      const child = context.launch("rtpengine", ["rtpengine", ...ARGUMENTS, listen]);
      await waitUntilReady(ng, child);

      const ports: number[] = [];
      for (const call of calls) ports.push(...(await connect(ng, call)));
      return { child, ports, detail: version() ?? "" };
    } finally {
      ng.close();
    }
  },
};

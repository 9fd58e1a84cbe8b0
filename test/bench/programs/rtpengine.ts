/** rtpengine in user space, without its kernel module, as a separate process on loopback. */

import { spawnSync } from "node:child_process";

import type { Child } from "../child";
import { type Codec, OPUS, PAYLOAD_TYPES } from "../scenarios";
import { NgClient } from "./ng";
import { type End, HOST, type Leg, PORTS, type Program, SRTP_SUITE } from "./program";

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

let known: { version: string | undefined } | undefined;

function version(): string | undefined {
  if (known) return known.version;
  const { error, stdout, stderr } = spawnSync("rtpengine", ["--version"], { encoding: "utf8" });
  known = { version: error ? undefined : (/\d[\d.]*/.exec(stdout + stderr)?.[0] ?? "unknown version") };
  return known.version;
}

/** RFC 7587 always names two channels, but rtpengine would then encode stereo. */
function encoding(codec: Codec): string {
  return codec === "opus" ? "opus/48000/1" : `${codec.toUpperCase()}/8000`;
}

function sdp({ codec, port, key }: Leg): string {
  const type = PAYLOAD_TYPES[codec];
  const lines = ["v=0", `o=- 1 1 IN IP4 ${HOST}`, "s=-", `c=IN IP4 ${HOST}`, "t=0 0"];
  lines.push(`m=audio ${port} ${key ? "RTP/SAVP" : "RTP/AVP"} ${type}`);
  lines.push(`a=rtpmap:${type} ${encoding(codec)}`, "a=ptime:20");
  if (key) lines.push(`a=crypto:1 ${SRTP_SUITE} inline:${key}`);
  return `${lines.join("\r\n")}\r\n`;
}

function endOf(description = ""): End {
  const port = /^m=audio (\d+)/m.exec(description)?.[1];
  if (port === undefined) throw new Error("rtpengine's reply has no audio port");
  return { port: Number(port), key: /^a=crypto:1 \S+ inline:([^|\s]+)/m.exec(description)?.[1] };
}

async function waitUntilReady(ng: NgClient, child: Child): Promise<void> {
  for (let attempt = 0; attempt < PING_ATTEMPTS && child.alive; attempt++) {
    if (await ng.request({ command: "ping" }, PING_TIMEOUT_MS).catch(() => false)) return;
  }
  throw child.failure("did not start");
}

/** Returns the ends to which the caller and the callee send. */
async function connect(ng: NgClient, [caller, callee, ...others]: Leg[]): Promise<End[]> {
  if (!caller || !callee || others.length > 0) throw new Error("rtpengine is only driven as a bridge");

  const call = { "call-id": `call-${caller.port}`, "from-tag": "caller", ICE: "remove" };
  const wanted = callee.codec === "opus" ? `${encoding("opus")}/${OPUS.bitrate}` : callee.codec.toUpperCase();
  const transcoding = { codec: { mask: ["all"], transcode: [wanted] } };
  const offer = await ng.request({
    command: "offer",
    ...call,
    ...(caller.codec === callee.codec ? {} : transcoding),
    ...(caller.key ? { "transport-protocol": "RTP/AVP", DTLS: "off" } : {}),
    sdp: sdp(caller),
  });
  const answer = await ng.request({ command: "answer", ...call, "to-tag": "callee", sdp: sdp(callee) });
  return [endOf(answer.sdp), endOf(offer.sdp)];
}

export const rtpengine: Program = {
  unavailable: () =>
    version() ? undefined : "rtpengine is not installed (on Debian: apt-get install rtpengine-daemon)",

  async start(rig) {
    const ng = await NgClient.create();
    const child = rig.launch("rtpengine", [
      "rtpengine",
      ...ARGUMENTS,
      `--listen-ng=${HOST}:${ng.serverPort}`,
    ]);
    void child.closed.then(() => ng.close());
    await waitUntilReady(ng, child);
    return {
      async connect(calls) {
        const ends: End[] = [];
        for (const call of calls) ends.push(...(await connect(ng, call)));
        return { child, ends, detail: version() ?? "" };
      },
    };
  },
};

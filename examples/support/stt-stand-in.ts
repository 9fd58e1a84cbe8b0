// A stand-in for a speech-to-text service. It recognises no speech: it knows four tones, and calls each a
// word. Only its protocol is like a real one's: 16 kHz little-endian PCM in, JSON out, over a WebSocket.

import { once } from "node:events";
import type { AddressInfo } from "node:net";

import { type WebSocket, WebSocketServer } from "ws";

import { holdsTone } from "./tones";

const SAMPLE_RATE = 16000;
const WINDOW_SAMPLES = SAMPLE_RATE / 10;

/** Each word's pitch. Only a wideband call can carry the last. */
export const VOCABULARY = new Map([
  ["check", 400],
  ["my", 900],
  ["balance", 2000],
  ["please", 5000],
]);

export interface Transcript {
  word: string;
  /** How far into the audio it was recognised. */
  ms: number;
}

function transcribe(socket: WebSocket): void {
  let pending = Buffer.alloc(0);
  let ms = 0;
  let previous: string | undefined;
  socket.on("message", (data: Buffer) => {
    pending = Buffer.concat([pending, data]);
    for (; pending.length >= 2 * WINDOW_SAMPLES; pending = pending.subarray(2 * WINDOW_SAMPLES)) {
      const audio = new Int16Array(WINDOW_SAMPLES).map((_, i) => pending.readInt16LE(2 * i));
      ms += (1000 * WINDOW_SAMPLES) / SAMPLE_RATE;
      const [word] = [...VOCABULARY].find(([, hertz]) => holdsTone(audio, SAMPLE_RATE, hertz)) ?? [];
      if (word === undefined || word === previous) continue;
      previous = word;
      socket.send(JSON.stringify({ word, ms } satisfies Transcript));
    }
  });
}

/** Listens on loopback for one connection, and returns the URL. */
export async function startSttStandIn(): Promise<string> {
  const server = new WebSocketServer({ host: "127.0.0.1", port: 0 });
  server.once("connection", (socket) => {
    transcribe(socket);
    socket.once("close", () => server.close());
  });
  await once(server, "listening");
  return `ws://127.0.0.1:${(server.address() as AddressInfo).port}`;
}

// The server's ends of read and write streams. Audio crosses the link against credit, so neither end ever
// holds more than a window of it.

import { FrameReader } from "../../channel/audio-reader.js";
import { PacedWriter, type WriterSignal } from "../../channel/audio-writer.js";
import { isolated } from "../../channel/listeners.js";
import type { ReaderOptions, WriterOptions } from "../../channel/stream-types.js";
import { describe } from "../options.js";
import { OUTAGE_FRAMES, READ_WINDOW, writeWindow } from "../wire/streams.js";
import type { MeshNode } from "./mesh-node.js";

/** Credit goes back in batches of this many frames. */
const CREDIT_BATCH = 25;
const MAX_CHUNK = 16 << 10;
const SIGNALS: readonly WriterSignal[] = ["sent", "cleared", "completed", "displaced"];

/** `start` asks the node for the stream. */
export function remoteReader(
  node: MeshNode,
  options: Required<ReaderOptions>,
  start: (stream: number) => void,
): FrameReader {
  const stream = node.nextNumber();
  let [received, credited, frameBytes] = [0, 0, 1];
  const giveCredit = (): void => {
    const consumed = received - Math.ceil(reader.readableLength / frameBytes);
    if (consumed - credited < CREDIT_BATCH) return;
    node.send({ stream, op: "credit", count: consumed - credited });
    credited = consumed;
  };
  const reader = new FrameReader(stream, options, {
    // When a channel closes, its node sends what it was holding back as well.
    limit: 2 * READ_WINDOW + OUTAGE_FRAMES,
    demand: giveCredit,
    detach: () => void (node.streams.delete(stream) && node.send({ stream, op: "destroy" })),
  });
  const finish = (): void => {
    node.streams.delete(stream);
    isolated(() => reader.push(null));
  };
  node.streams.set(stream, {
    lose: finish,
    receive({ op, data, dropped, error }) {
      if (typeof dropped === "number") reader.dropped = dropped;
      if (op === "end") finish();
      else if (op === "failed") reader.destroy(new Error(describe(error)));
      else if (data instanceof Uint8Array && data.length > 0) {
        [received, frameBytes] = [received + 1, data.length];
        isolated(() => reader.addFrame(data, 0));
        giveCredit();
      }
    },
  });
  start(stream);
  return reader;
}

export function remoteWriter(
  node: MeshNode,
  options: Required<WriterOptions>,
  start: (stream: number) => void,
): PacedWriter {
  const stream = node.nextNumber();
  let credit = writeWindow(options);
  // A clear overtakes the audio before it. The node knows that audio by its earlier epoch, and drops it.
  let epoch = 0;
  // One turn's writes cross together. A frame for each tiny write would starve the link's other streams.
  const unsent: Buffer[] = [];
  const flush = (): void => {
    const bytes = Buffer.concat(unsent.splice(0));
    for (let at = 0; at < bytes.length; at += MAX_CHUNK) {
      node.session.sendAudio({ stream, op: "data", epoch, data: bytes.subarray(at, at + MAX_CHUNK) });
    }
  };
  const writer = new PacedWriter(options, {
    id: stream,
    write(bytes) {
      const taken = Math.min(credit, bytes.length);
      if (taken > 0 && unsent.push(Buffer.from(bytes.subarray(0, taken))) === 1) process.nextTick(flush);
      credit -= taken;
      return taken;
    },
    command(op) {
      flush();
      if (op === "clear") node.send({ stream, op, epoch: ++epoch });
      else if (op !== "destroy") node.session.sendAudio({ stream, op, epoch });
      else if (node.streams.delete(stream)) node.send({ stream, op });
    },
  });
  const signal = (name: WriterSignal): void => isolated(() => writer.signal(name));
  node.streams.set(stream, {
    lose: () => signal("displaced"),
    receive({ op, count, error }) {
      if (op === "failed") return void writer.destroy(new Error(describe(error)));
      if (typeof count === "number") credit += count;
      signal(SIGNALS.find((name) => name === op) ?? "room");
    },
  });
  start(stream);
  return writer;
}

// Streams that could not be had. They fail as streams do, so that a pipeline hears of it.

import { FrameReader } from "./audio-reader.js";
import { PacedWriter } from "./audio-writer.js";
import type { ReaderOptions, WriterOptions } from "./stream-types.js";

export const NOT_ACCEPTING = "channel not accepting";

export function refusedReader(options: Required<ReaderOptions>, cause: string): FrameReader {
  const source = { limit: 0, detach: () => undefined };
  return new FrameReader(0, options, source).destroy(new Error(`createReadStream: ${cause}`));
}

export function refusedWriter(options: Required<WriterOptions>, cause: string): PacedWriter {
  const sink = { id: 0, write: () => 0, command: () => undefined };
  return new PacedWriter(options, sink).destroy(new Error(`createWriteStream: ${cause}`));
}

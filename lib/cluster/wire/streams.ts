// What both ends of a remote stream must agree on.

import type { WriterOptions } from "../../channel/stream-types.js";

/** The frames that a node may send ahead of a reader's consumer: 5 s. */
export const READ_WINDOW = 250;

/** The frames that a node holds back for a reader while the link is down: a minute. */
export const OUTAGE_FRAMES = 3000;

/** The bytes that a server may send ahead of a node's engine: 1 s. */
export function writeWindow({ format, samplerate, numchannels }: Required<WriterOptions>): number {
  return samplerate * numchannels * (format === "l16" ? 2 : 1);
}

// `rtpmesh/lib/message`: the JSON framing of the control protocol.

import type { Message } from "./cluster/types.js";
import { encodeFrame, FrameParser, Kind } from "./cluster/wire/frames.js";

export type ParserState = FrameParser;

/** Throws if the JSON is longer than 65535 bytes. */
export function createmessage(message: object): Buffer {
  return encodeFrame(Kind.Plain, message);
}

export function newstate(): ParserState {
  return new FrameParser(Kind.Plain);
}

/** Calls `cb` for each message that `chunk` completes. Throws on a bad frame; the connection must then end. */
export function parsemessage(state: ParserState, chunk: Buffer, cb: (message: Message) => void): void {
  state.push(chunk);
  for (let frame; (frame = state.next()) !== undefined;) cb(frame.message);
}

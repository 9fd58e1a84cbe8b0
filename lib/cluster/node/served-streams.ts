// The node's ends of read and write streams.

import type { LocalChannel } from "../../channel/local-channel.js";
import { checkWriter } from "../../channel/stream-options.js";
import type { Message } from "../types.js";
import type { Session } from "../wire/session.js";
import { OUTAGE_FRAMES, READ_WINDOW, writeWindow } from "../wire/streams.js";
import type { Turns } from "./turns.js";

/** How often a reader reports what it has dropped. */
const REPORT_MS = 200;

/** A stream exists from the moment it is asked for, though a hook may delay its start. */
export class ServedStream {
  /** Its channel's commands, behind which its messages wait. */
  readonly commands: Turns;
  receive: (message: Message) => void = () => undefined;
  destroy: () => void = () => undefined;

  constructor(commands: Turns) {
    this.commands = commands;
  }
}

export interface StreamContext {
  stream: unknown;
  served: ServedStream;
  session: Session;
  /** The stream is over. */
  forget(): void;
}

export function serveReader(channel: LocalChannel, options: unknown, context: StreamContext): void {
  const { stream, served, session } = context;
  const reader = channel.createReadStream(options);
  let [credit, dropped, reported] = [READ_WINDOW, 0, 0];
  /** Frames that wait for credit. */
  let held: Buffer[] = [];
  let limit = READ_WINDOW;
  const total = (): number => dropped + reader.dropped;
  const send = (data: Buffer): void => {
    credit -= 1;
    session.sendAudio({ stream, op: "data", data });
  };
  const timer = setInterval(() => {
    if (total() > reported) session.send({ stream, op: "dropped", dropped: (reported = total()) });
  }, REPORT_MS).unref();

  reader.on("data", (data: Buffer) => {
    if (session.link === undefined) limit = OUTAGE_FRAMES;
    else if (held.length === 0) limit = READ_WINDOW;
    if (credit > 0) send(data);
    else if (held.length < limit) held.push(data);
    else dropped += 1;
  });
  reader.on("end", () => {
    held.forEach(send);
    session.sendAudio({ stream, op: "end", dropped: total() });
  });
  reader.on("error", (error) => session.send({ stream, op: "failed", error: error.message }));
  reader.on("close", () => {
    clearInterval(timer);
    context.forget();
  });
  served.destroy = () => {
    held = [];
    reader.destroy();
  };
  served.receive = ({ op, count }) => {
    if (op === "destroy") return served.destroy();
    if (typeof count === "number") credit = Math.min(READ_WINDOW, credit + count);
    held.splice(0, credit).forEach(send);
  };
}

export function serveWriter(channel: LocalChannel, options: unknown, context: StreamContext): void {
  const { stream, served, session } = context;
  const writer = channel.createWriteStream(options);
  const window = writeWindow(checkWriter(options));
  let [epoch, owed] = [0 as unknown, 0];
  const taken = (bytes: number): void => {
    owed += bytes;
    if (owed < window / 4) return;
    session.send({ stream, op: "credit", count: owed });
    owed = 0;
  };
  // Marks come back in order. One that a clear has overtaken is not sent, whatever the engine finds.
  const overtaken: boolean[] = [];

  writer.on("mark", (_name, sent: boolean) =>
    session.send({ stream, op: !overtaken.shift() && sent ? "sent" : "cleared" }),
  );
  writer.on("finish", () => session.send({ stream, op: "completed" }));
  writer.on("error", (error) => session.send({ stream, op: "failed", error: error.message }));
  writer.on("close", () => {
    if (!writer.writableFinished) session.send({ stream, op: "displaced" });
    context.forget();
  });
  served.destroy = () => void writer.destroy();
  served.receive = ({ op, data, epoch: theirs }) => {
    if (op === "destroy") writer.destroy();
    else if (op === "end") writer.end();
    else if (op === "clear") {
      epoch = theirs;
      writer.clear();
    } else if (op === "mark") {
      overtaken.push(theirs !== epoch);
      void writer.mark("");
    } else if (data instanceof Uint8Array) {
      if (writer.writableLength + data.length > window) throw new Error("the stream went beyond its credit");
      const { length } = data;
      // Copied, or it would keep the whole chunk that it came in alive.
      if (theirs === epoch) writer.write(Buffer.from(data), () => taken(length));
      else taken(length);
    }
  };
}

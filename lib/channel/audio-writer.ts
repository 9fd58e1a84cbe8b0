import { Writable } from "node:stream";

import { checkString } from "./fields.js";
import type { AudioWriter, WriterOptions } from "./stream-types.js";

const MAX_MARKS = 1024;

/** Each applies to all the audio that the sink has taken. */
export type WriterVerb = "mark" | "clear" | "end" | "destroy";

/** `sent` and `cleared` answer the oldest mark. `completed` and `displaced` are final. */
export type WriterSignal = "room" | "sent" | "cleared" | "completed" | "displaced";

/** Where a writer's audio goes. */
export interface WriterSink {
  readonly id: number;
  /** Returns how many bytes it took. If not all, `room` follows. */
  write(bytes: Uint8Array): number;
  command(verb: WriterVerb): void;
}

type Callback = (error?: Error | null) => void;

interface Mark {
  name: string;
  /** The bytes written before it. */
  position: number;
  resolve: (sent: boolean) => void;
}

export class PacedWriter extends Writable implements AudioWriter {
  readonly format: AudioWriter["format"];
  readonly samplerate: AudioWriter["samplerate"];
  readonly numchannels: AudioWriter["numchannels"];
  readonly to: AudioWriter["to"];
  readonly writerId: number;

  readonly #sink: WriterSink;
  /** The chunk that waits for room in the sink. */
  #pending: { rest: Uint8Array; length: number; done: Callback } | undefined;
  /** The bytes of all the chunks before it. */
  #passed = 0;
  #clearedUpTo = 0;
  /** Oldest first. The sink knows of the first `#marksSubmitted`; the rest wait for their audio. */
  readonly #marks: Mark[] = [];
  #marksSubmitted = 0;
  #finish: Callback | undefined;
  #completed = false;

  constructor(options: Required<WriterOptions>, sink: WriterSink) {
    super();
    this.format = options.format;
    this.samplerate = options.samplerate;
    this.numchannels = options.numchannels;
    this.to = options.to;
    this.writerId = sink.id;
    this.#sink = sink;
  }

  clear(): void {
    if (this.destroyed) return;
    this.#clearedUpTo = this.#passed + this.writableLength;
    this.#submitMarks(this.#clearedUpTo);
    this.#sink.command("clear");
    this.#pump();
  }

  mark(name: string): Promise<boolean> {
    checkString(name, "name");
    if (this.#marks.length >= MAX_MARKS) throw new RangeError(`at most ${MAX_MARKS} marks can wait at once`);
    if (this.destroyed || this.#completed) return Promise.resolve(this.#completed);
    return new Promise((resolve) => {
      this.#marks.push({ name, position: this.#passed + this.writableLength, resolve });
      this.#submitMarks(this.#passed);
    });
  }

  /** Takes what the sink has to say. */
  signal(signal: WriterSignal): void {
    if (signal === "room") {
      this.#pump();
    } else if (signal === "sent" || signal === "cleared") {
      this.#marksSubmitted -= 1;
      this.#settle(this.#marks.splice(0, 1), signal === "sent");
    } else if (signal === "completed") {
      this.#completed = true;
      this.#finish?.();
      this.#settle(this.#marks.splice(0), true);
    } else {
      // A hang-up is no error, and an error that no one listens for would end the process.
      this.destroy();
    }
  }

  override _write(chunk: Buffer, _encoding: BufferEncoding, done: Callback): void {
    this.#pending = { rest: chunk, length: chunk.length, done };
    this.#pump();
  }

  override _final(done: Callback): void {
    this.#finish = done;
    this.#sink.command("end");
  }

  override _destroy(error: Error | null, done: Callback): void {
    this.#sink.command("destroy");
    const pending = this.#pending;
    this.#pending = undefined;
    done(error);
    pending?.done(error ?? new Error("the stream was closed before this audio was played"));
    this.#settle(this.#marks.splice(0), false);
  }

  #pump(): void {
    const pending = this.#pending;
    if (pending === undefined) return;
    const taken = this.#passed < this.#clearedUpTo ? pending.rest.length : this.#sink.write(pending.rest);
    if (taken < pending.rest.length) {
      pending.rest = pending.rest.subarray(taken);
      return;
    }
    this.#pending = undefined;
    this.#passed += pending.length;
    this.#submitMarks(this.#passed);
    pending.done();
  }

  #submitMarks(upTo: number): void {
    while ((this.#marks[this.#marksSubmitted]?.position ?? Infinity) <= upTo) {
      this.#marksSubmitted += 1;
      this.#sink.command("mark");
    }
  }

  #settle(marks: Mark[], sent: boolean): void {
    for (const { resolve } of marks) resolve(sent);
    for (const { name } of marks) this.emit("mark", name, sent);
  }
}

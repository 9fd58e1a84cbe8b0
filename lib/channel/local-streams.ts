import { FrameReader } from "./audio-reader.js";
import { PacedWriter, type WriterSignal } from "./audio-writer.js";
import { isolated } from "./listeners.js";
import type { NativeEngine } from "./native.js";
import { refusedReader } from "./refused-streams.js";
import type { ReaderOptions, WriterOptions } from "./stream-types.js";

const MAX_READERS = 16;
/** The frames kept for a consumer that has stopped reading: 5 s. */
const MAX_UNREAD_FRAMES = 250;
/** A record is three 32-bit numbers (reader, frames dropped before it, length), then the frame. */
const RECORD_HEADER = 12;

/** Hands a batch of the engine's records to the readers that they are for. */
export function deliverFrames(records: Buffer, readers: ReadonlyMap<number, FrameReader>): void {
  for (let at = 0; at < records.length;) {
    const [reader, lost] = [readers.get(records.readUInt32LE(at)), records.readUInt32LE(at + 4)];
    const start = at + RECORD_HEADER;
    at = start + records.readUInt32LE(at + 8);
    isolated(() => reader?.addFrame(records.subarray(start, at), lost));
  }
}

/** The streams of one local channel. */
export class LocalStreams {
  readonly #native: NativeEngine;
  readonly #handle: number;
  /** Every channel's readers, by number. */
  readonly #allReaders: Map<number, FrameReader>;
  readonly #readers = new Set<FrameReader>();
  /** More than one only until the engine says that the older were displaced. */
  readonly #writers = new Map<number, PacedWriter>();
  #attached = true;

  constructor(native: NativeEngine, handle: number, allReaders: Map<number, FrameReader>) {
    this.#native = native;
    this.#handle = handle;
    this.#allReaders = allReaders;
  }

  addReader(options: Required<ReaderOptions>): FrameReader {
    if (this.#readers.size >= MAX_READERS) {
      return refusedReader(options, `a channel can have at most ${MAX_READERS} readers`);
    }
    const id = this.#native.addReader(this.#handle, options);
    const detach = (): void => {
      this.#readers.delete(reader);
      this.#allReaders.delete(id);
      if (this.#attached) this.#native.removeReader(this.#handle, id);
    };
    const reader = new FrameReader(id, options, { limit: MAX_UNREAD_FRAMES, detach });
    this.#readers.add(reader);
    this.#allReaders.set(id, reader);
    return reader;
  }

  addWriter(options: Required<WriterOptions>): PacedWriter {
    const input = this.#native.addWriter(this.#handle, options);
    const id = input.id;
    const writer = new PacedWriter(options, {
      id,
      write: (bytes) => input.write(bytes),
      command: (verb) => {
        if (this.#attached) this.#native.commandWriter(this.#handle, input, verb);
        if (verb !== "destroy") return;
        this.#writers.delete(id);
        input.release();
      },
    });
    this.#writers.set(id, writer);
    return writer;
  }

  signal(writer: number, signal: WriterSignal): void {
    isolated(() => this.#writers.get(writer)?.signal(signal));
  }

  /** The engine has let go of the channel, and takes no more commands for it. */
  detach(): void {
    this.#attached = false;
  }

  /** Call after the channel's last frame. */
  end(): void {
    for (const reader of this.#readers) {
      this.#allReaders.delete(reader.readerId);
      isolated(() => reader.push(null));
    }
  }
}

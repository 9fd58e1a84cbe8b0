import type { Socket } from "node:net";
import type { Duplex } from "node:stream";

import { describe } from "../options.js";
import { FrameParser, Kind, type Frame } from "./frames.js";

/** A peer that leaves this much unread is cut off. */
const MAX_QUEUED_BYTES = 64 << 20;
/** A longer batch leaves in parts, so that the peer works on one while we make the next. */
const BATCH_BYTES = 16 << 10;
/** How long a last message may take to leave. */
const LINGER_MS = 1000;

/** One connection, as frames. Whoever is using it at the time sets `onFrame` and `onClose`. */
export class Link {
  /** What it throws ends the link, and nothing else. */
  onFrame: (frame: Frame) => void = () => undefined;
  /** Called once, unless the link was ended by `end`. */
  onClose: (cause: string) => void = () => undefined;
  /** Called once however the link ends, after `onClose`. It is for whoever made the link. */
  onEnd: (cause: string) => void = () => undefined;
  /** Set whenever anything arrives. */
  heard = false;
  readonly peerAddress: string;

  readonly #stream: Duplex;
  readonly #socket: Socket;
  readonly #parser = new FrameParser(Kind.Handshake);
  #batch: Buffer[] = [];
  #batchBytes = 0;
  #open = true;

  /** `stream` carries the bytes, and is `socket` itself or a WebSocket on it. */
  constructor(stream: Duplex, socket: Socket) {
    this.#stream = stream;
    this.#socket = socket.setNoDelay(true).setKeepAlive(true, 10_000);
    this.peerAddress = (socket.remoteAddress ?? "").replace(/^::ffff:/, "");
    stream.on("data", (chunk: Buffer | string) => this.#receive(chunk));
    stream.on("error", (error) => this.close(error.message));
    for (const event of ["end", "close"]) stream.on(event, () => this.close("the connection was closed"));
  }

  get open(): boolean {
    return this.#open;
  }

  /** Lets in the frames that need a finished handshake. */
  trust(): void {
    this.#parser.latestKind = Kind.Audio;
  }

  /** Whether the link keeps the process alive. */
  hold(held: boolean): void {
    if (held) this.#socket.ref();
    else this.#socket.unref();
  }

  /** Frames written in one turn of the event loop leave together. */
  write(frame: Buffer): void {
    if (!this.#open) return;
    if (this.#batch.length === 0) setImmediate(() => this.#flush());
    this.#batch.push(frame);
    this.#batchBytes += frame.length;
    if (this.#batchBytes >= BATCH_BYTES) this.#flush();
  }

  /** Ends the link after what has been written. */
  end(): void {
    if (!this.#open) return;
    this.#flush();
    this.#open = false;
    this.#stream.end();
    setTimeout(() => this.#destroy(), LINGER_MS).unref();
    this.#socket.unref();
    this.onEnd("the link was ended");
  }

  close(cause: string): void {
    if (!this.#open) return;
    this.#open = false;
    this.#destroy();
    this.onClose(cause);
    this.onEnd(cause);
  }

  #destroy(): void {
    this.#stream.destroy();
    this.#socket.destroy();
  }

  #flush(): void {
    const batch = this.#batch;
    [this.#batch, this.#batchBytes] = [[], 0];
    if (!this.#open || batch.length === 0) return;
    this.#stream.write(batch.length === 1 ? batch[0] : Buffer.concat(batch));
    if (this.#stream.writableLength > MAX_QUEUED_BYTES) this.close("the peer is not reading");
  }

  #receive(chunk: Buffer | string): void {
    if (!this.#open) return;
    this.heard = true;
    this.#parser.push(typeof chunk === "string" ? Buffer.from(chunk) : chunk);
    try {
      for (let frame; this.#open && (frame = this.#parser.next()) !== undefined;) this.onFrame(frame);
    } catch (error) {
      this.close(describe(error));
    }
  }
}

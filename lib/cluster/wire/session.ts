import type { Message } from "../types.js";
import { encodeFrame, FrameParser, Kind, type Frame } from "./frames.js";
import type { Link } from "./link.js";
import { Outbox } from "./outbox.js";

const BEAT_MS = 500;
/** Counted in our own beats, so that a stall of this process is not blamed on the peer: 4 to 4.5 s. */
const SILENT_BEATS = 8;
const ACK_DELAY_MS = 20;
const ACK_BYTES = 32 << 10;
/** The most audio that a command can find ahead of it. */
const AUDIO_WINDOW = 256 << 10;
/** A session with this many bytes of commands or events unacknowledged ends. Streams limit their own. */
const MAX_BACKLOG = 32 << 20;

export interface SessionOwner {
  message(message: Message): void;
  /** What to add to every other heartbeat. */
  report?(): Message;
  /** Takes what the peer added to a heartbeat. */
  reported?(signal: Message): void;
  /** The link has gone, and the grace period has begun. */
  suspended(cause: string): void;
  /** Called once, unless the owner ends the session itself. */
  ended(cause: string): void;
}

/**
 * Delivers messages once and in order over any number of successive links. There are two lanes, and audio
 * waits while the peer is behind, so that it never holds up a command or an event.
 */
export class Session {
  readonly #owner: SessionOwner;
  readonly #graceMs: number;
  readonly #control = new Outbox();
  readonly #audio = new Outbox();
  /** The frames received on the control lane and the audio lane. */
  readonly received: [number, number] = [0, 0];
  /** Whether the peer has ever been heard in this session. */
  confirmed = false;
  #link: Link | undefined;
  #beat: NodeJS.Timeout | undefined;
  #expiry: NodeJS.Timeout | undefined;
  #ack: NodeJS.Timeout | undefined;
  #bytesToAck = 0;
  #over = false;

  constructor(owner: SessionOwner, graceMs: number) {
    this.#owner = owner;
    this.#graceMs = graceMs;
  }

  get link(): Link | undefined {
    return this.#link;
  }

  /** Whether the peer has had everything. */
  get settled(): boolean {
    return this.#control.bytes + this.#audio.bytes === 0;
  }

  /** Throws if the message cannot be encoded. */
  send(message: Message): void {
    if (this.#over) return;
    this.#control.add(encodeFrame(Kind.Control, message));
    // Not at once: the caller may be in the middle of the very state that ending tears down.
    if (this.#control.bytes > MAX_BACKLOG)
      setImmediate(() => this.#fail("too many messages are unacknowledged"));
    this.#pump();
  }

  sendAudio(message: Message): void {
    if (this.#over) return;
    this.#audio.add(encodeFrame(Kind.Audio, message));
    this.#pump();
  }

  /** Sends a heartbeat with the owner's report now. */
  report(): void {
    this.#signal(this.#owner.report?.());
  }

  /** Carries on over `link`, from the counts that the peer has received. */
  attach(link: Link, peerReceived: unknown): void {
    this.release();
    this.#acknowledge(peerReceived);
    clearTimeout(this.#expiry);
    this.#expiry = undefined;
    this.#link = link;
    link.onFrame = (frame) => this.#receive(frame);
    link.onClose = (cause) => {
      this.release();
      this.#owner.suspended(cause);
    };
    let [beats, silent] = [0, 0];
    this.#beat = setInterval(() => {
      silent = link.heard ? 0 : silent + 1;
      link.heard = false;
      if (silent >= SILENT_BEATS) link.close("no heartbeat");
      else if (++beats % 2 === 0) this.report();
      else this.#signal();
    }, BEAT_MS).unref();
    this.#control.rewind();
    this.#audio.rewind();
    this.#pump();
  }

  /** Lets go of the link, if any, without telling the owner, and starts the grace period. */
  release(): void {
    clearInterval(this.#beat);
    this.#link?.end();
    this.#link = undefined;
    if (!this.#over)
      this.#expiry ??= setTimeout(() => this.#fail("the link did not come back"), this.#graceMs);
  }

  /** Ends the session. Without a `farewell` the peer takes it for a lost link. */
  end(farewell: boolean): void {
    if (farewell) for (let frame; (frame = this.#audio.take()) !== undefined;) this.#link?.write(frame);
    this.#signal(farewell ? { bye: true } : undefined);
    this.#over = true;
    clearTimeout(this.#expiry);
    this.release();
  }

  /** The commands or events that the peer may never have had. */
  unacknowledged(): Message[] {
    const parser = new FrameParser(Kind.Control);
    return this.#control.unacknowledged().flatMap((frame) => {
      parser.push(frame);
      const parsed = parser.next();
      return parsed === undefined ? [] : [parsed.message];
    });
  }

  #fail(cause: string): void {
    if (this.#over) return;
    this.end(true);
    this.#owner.ended(cause);
  }

  #receive({ kind, message, bytes }: Frame): void {
    this.confirmed = true;
    if (kind === Kind.Signal) {
      if (message.bye === true) return this.#fail("the peer has left");
      this.#acknowledge(message.ack);
      this.#pump();
      return this.#owner.reported?.(message);
    }
    if (kind !== Kind.Control && kind !== Kind.Audio) throw new Error("a frame of the wrong kind");
    this.received[kind === Kind.Audio ? 1 : 0] += 1;
    this.#bytesToAck += bytes;
    if (this.#bytesToAck >= ACK_BYTES) this.#signal();
    else this.#ack ??= setTimeout(() => this.#signal(), ACK_DELAY_MS).unref();
    this.#owner.message(message);
  }

  #acknowledge(counts: unknown): void {
    const [control, audio] = Array.isArray(counts) ? (counts as unknown[]) : [];
    this.#control.acknowledge(control);
    this.#audio.acknowledge(audio);
  }

  #signal(extra?: Message): void {
    clearTimeout(this.#ack);
    [this.#ack, this.#bytesToAck] = [undefined, 0];
    this.#link?.write(encodeFrame(Kind.Signal, { ack: this.received, ...extra }));
  }

  #pump(): void {
    let frame;
    while (this.#link !== undefined && (frame = this.#control.take()) !== undefined) this.#link.write(frame);
    while (
      this.#link &&
      this.#audio.bytesInFlight < AUDIO_WINDOW &&
      (frame = this.#audio.take()) !== undefined
    ) {
      this.#link.write(frame);
    }
  }
}

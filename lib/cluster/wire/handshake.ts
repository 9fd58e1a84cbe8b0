// Finds out what a new link's peer can do, and whether it knows the secret.
//
// The dialler's first frame is an ordinary JSON message that ends in an offer. A plain peer sees only the
// message. One of ours ignores the message and answers with its hello; the dialler sends its own with a
// proof; the other returns its proof.

import { createHmac, randomBytes, timingSafeEqual } from "node:crypto";

import { Fields } from "../../channel/fields.js";
import type { Message } from "../types.js";
import { encodeFrame, Kind, type Frame } from "./frames.js";
import type { Link } from "./link.js";
import { HANDSHAKE_MS } from "./transport.js";

const VERSION = 1;

export interface Party {
  role: "server" | "node";
  /** New with each server or node object. */
  instance: string;
  secret: string | undefined;
}

/** Exactly one is called, and it must then set the link's handlers. */
export interface Outcomes {
  /** The peer speaks only the JSON framing, and this is its first message. */
  plain(first: Message): void;
  mesh(instance: string): void;
  failed(cause: string): void;
}

interface Hello {
  role: string;
  instance: string;
  nonce: string;
}

/** Sends the first frame. A plain peer may take any time to answer, unless a secret rules it out. */
export function offer(link: Link, self: Party, opening: Message, outcomes: Outcomes): void {
  const exchange = new Exchange(link, self, outcomes);
  exchange.expect((frame) => {
    if (frame.kind === Kind.Plain) return exchange.plain(frame.message);
    const peer = exchange.readHello(frame);
    exchange.send({ ...exchange.hello, proof: exchange.proof("dialler", exchange.hello, peer) });
    exchange.expect((answer) => {
      exchange.verify(answer, exchange.proof("listener", exchange.hello, peer));
      exchange.mesh(peer);
    });
  });
  link.write(encodeFrame(Kind.Plain, opening, true));
}

/** Waits for the first frame. `untouched` says whether we have still sent the peer nothing. */
export function answer(link: Link, self: Party, outcomes: Outcomes, untouched = (): boolean => true): void {
  const exchange = new Exchange(link, self, outcomes);
  exchange.expect((first) => {
    if (first.kind !== Kind.Plain) throw new Error("the first frame must be plain");
    if (!first.offer || !untouched()) return exchange.plain(first.message);
    exchange.startClock();
    exchange.send({ ...exchange.hello });
    exchange.expect((frame) => {
      const peer = exchange.readHello(frame);
      exchange.verify(frame, exchange.proof("dialler", peer, exchange.hello));
      exchange.send({ proof: exchange.proof("listener", peer, exchange.hello) });
      exchange.mesh(peer);
    });
  });
}

/** A peer that fails a check is told why, which helps whoever set it up. */
class Refusal extends Error {}

class Exchange {
  readonly hello: Hello;
  readonly #link: Link;
  readonly #self: Party;
  readonly #outcomes: Outcomes;
  #timer: NodeJS.Timeout | undefined;

  constructor(link: Link, self: Party, outcomes: Outcomes) {
    this.hello = { role: self.role, instance: self.instance, nonce: randomBytes(16).toString("hex") };
    [this.#link, this.#self, this.#outcomes] = [link, self, outcomes];
    link.onClose = (cause) => this.#fail(cause);
    if (self.secret !== undefined) this.startClock();
  }

  startClock(): void {
    this.#timer ??= setTimeout(() => this.#link.close("the handshake timed out"), HANDSHAKE_MS).unref();
  }

  expect(step: (frame: Frame) => void): void {
    this.#link.onFrame = (frame) => {
      const { refused } = frame.message;
      if (frame.kind === Kind.Handshake && typeof refused === "string")
        throw new Error(`refused: ${refused}`);
      try {
        step(frame);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        this.send({ refused: error.message });
        this.#fail(error.message);
        this.#link.end();
      }
    };
  }

  send(message: Message): void {
    this.#link.write(encodeFrame(Kind.Handshake, { version: VERSION, ...message }));
  }

  readHello({ kind, message }: Frame): Hello {
    this.startClock();
    const fields = Fields.of(message, "hello");
    const [role, instance, nonce] = ["role", "instance", "nonce"].map((key) => fields.string(key));
    if (kind !== Kind.Handshake || !role || !instance || !nonce) throw new Error("bad hello");
    if (role === this.#self.role) throw new Refusal(`both ends are ${role}s`);
    return { role, instance, nonce };
  }

  /** Covers both nonces and both parties, so that it is of no use on another link or in the other role. */
  proof(by: "dialler" | "listener", dialler: Hello, listener: Hello): string {
    const transcript = [
      by,
      ...[dialler, listener].flatMap(({ role, instance, nonce }) => [role, instance, nonce]),
    ];
    return createHmac("sha256", this.#self.secret ?? "")
      .update(JSON.stringify(transcript))
      .digest("hex");
  }

  verify({ kind, message: { proof } }: Frame, expected: string): void {
    const [given, wanted] = [Buffer.from(typeof proof === "string" ? proof : ""), Buffer.from(expected)];
    if (kind !== Kind.Handshake || given.length !== wanted.length || !timingSafeEqual(given, wanted)) {
      throw new Refusal("the two ends do not have the same secret");
    }
  }

  plain(first: Message): void {
    if (this.#self.secret !== undefined) throw new Error("the peer cannot prove that it knows the secret");
    this.#outcomes.plain(first);
  }

  mesh(peer: Hello): void {
    clearTimeout(this.#timer);
    this.#link.trust();
    this.#outcomes.mesh(peer.instance);
  }

  #fail(cause: string): void {
    clearTimeout(this.#timer);
    this.#outcomes.failed(cause);
  }
}

/** Waits for the one signal that ties a trusted link to a session. */
export function awaitSignal(
  link: Link,
  onSignal: (signal: Message) => void,
  failed: (cause: string) => void,
): void {
  const timer = setTimeout(() => link.close("the handshake timed out"), HANDSHAKE_MS).unref();
  link.onClose = (cause) => {
    clearTimeout(timer);
    failed(cause);
  };
  link.onFrame = ({ kind, message }) => {
    if (kind !== Kind.Signal) throw new Error("a message came before the session was attached");
    if (typeof message.refused === "string") throw new Error(`refused: ${message.refused}`);
    clearTimeout(timer);
    onSignal(message);
  };
}

export function refuse(link: Link, reason: string): void {
  link.write(encodeFrame(Kind.Signal, { refused: reason }));
  link.end();
}

// Nodes that speak only the JSON framing. They have no heartbeat and no session: a lost link is final.

import { isObject } from "../../channel/fields.js";
import type { Message } from "../types.js";
import { encodeFrame, Kind } from "../wire/frames.js";
import type { Link } from "../wire/link.js";
import { errorOf, NodePeer, OPEN_TIMED_OUT, type OpenRequest, type Route } from "./node-peer.js";
import type { RemoteChannel } from "./remote-channel.js";

interface PendingOpen {
  request: OpenRequest;
  settle(outcome: RemoteChannel | Error): void;
}

/** One connection to a plain node. Its replies name the channel's `id`, and may leave out all else. */
export class PlainRoute implements Route {
  readonly node: NodePeer;
  readonly connection: { readonly instance: string };
  /** Whether anything has been sent. */
  used = false;

  readonly #link: Link;
  readonly #onIdle: () => void;
  /** Ids may repeat, so each has a list, oldest first. */
  readonly #channels = new Map<unknown, RemoteChannel[]>();
  #opens: PendingOpen[] = [];

  /** `onIdle` is called whenever the last channel has gone. */
  constructor(node: NodePeer, link: Link, onIdle: () => void) {
    this.node = node;
    this.connection = {
      get instance(): string {
        return node.instance;
      },
    };
    this.#link = link;
    this.#onIdle = onIdle;
  }

  /** Takes over the link's frames, starting with the one that showed the node to be plain. */
  listen(first: Message, onClose: (cause: string) => void): void {
    this.#link.onClose = onClose;
    this.#link.onFrame = ({ kind, message }) => {
      if (kind !== Kind.Plain) throw new Error("a frame of the wrong kind");
      this.#receive(message);
    };
    this.#receive(first);
  }

  send(message: Message): void {
    this.#link.write(encodeFrame(Kind.Plain, message));
    this.used = true;
  }

  async open(request: OpenRequest): Promise<RemoteChannel> {
    if (!this.#link.open) throw new Error("the link to the node has closed");
    this.send(request.message);
    return this.expect(request);
  }

  /** Waits for the reply to an open that has been sent. */
  expect(request: OpenRequest): Promise<RemoteChannel> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => pending.settle(new Error(OPEN_TIMED_OUT)), request.timeoutMs);
      const pending: PendingOpen = {
        request,
        settle: (outcome) => {
          clearTimeout(timer);
          this.#opens = this.#opens.filter((other) => other !== pending);
          this.node.opening -= 1;
          if (outcome instanceof Error) reject(outcome);
          else resolve(outcome);
          this.#checkIdle();
        },
      };
      this.#opens.push(pending);
      this.node.opening += 1;
    });
  }

  /** Fails all that was using the connection, and leaves the link as it is. */
  abandon(error: Error): void {
    for (const pending of this.#opens) pending.settle(error);
    const channels = [...this.#channels.values()].flat();
    this.#channels.clear();
    for (const channel of channels) channel.lose();
  }

  end(): void {
    this.#link.end();
    this.abandon(new Error("the link to the node has closed"));
  }

  #receive(message: Message): void {
    if (isObject(message.status) && typeof message.status.instance === "string") {
      this.node.instance = message.status.instance;
    }
    const id = message.id ?? (isObject(message.msg) ? message.msg.id : undefined);
    const failed = message.error !== undefined && message.uuid === undefined;
    if (message.action === "open" || failed) this.#opened(id, message);
    else this.#route(id, message);
    this.node.report(message.status);
  }

  #opened(id: unknown, reply: Message): void {
    const pending = this.#opens.find(({ request }) => request.message.id === id);
    if (reply.error !== undefined) return pending?.settle(errorOf(reply));
    // Too late: the open has been given up, or placed elsewhere.
    if (pending === undefined) return this.send({ channel: "close", id, uuid: reply.uuid });
    const channel = pending.request.create(this, reply);
    this.#channels.set(id, [...(this.#channels.get(id) ?? []), channel]);
    pending.settle(channel);
  }

  #route(id: unknown, message: Message): void {
    const named = this.#channels.get(id) ?? [];
    const channel = named.find(({ uuid }) => uuid === message.uuid) ?? named[0];
    if (channel === undefined) return;
    if (message.action === "close") {
      if (named.length === 1) this.#channels.delete(id);
      else named.splice(named.indexOf(channel), 1);
    }
    channel.receive(message);
    this.#checkIdle();
  }

  #checkIdle(): void {
    if (this.#channels.size + this.#opens.length === 0) this.#onIdle();
  }
}

/** A node that dialled us and has not shown that it can do more. */
export class InboundNode extends NodePeer {
  readonly route: PlainRoute;
  readonly #gone: (node: NodePeer) => void;

  constructor(link: Link, changed: (node: NodePeer) => void, gone: (node: NodePeer) => void) {
    super(link.peerAddress, changed);
    this.route = new PlainRoute(this, link, () => this.leaveIfDone());
    this.#gone = gone;
  }

  get connected(): boolean {
    return this.state !== "down";
  }

  open(request: OpenRequest): Promise<RemoteChannel> {
    return this.route.open(request);
  }

  disconnect(): void {
    if (!this.connected) return;
    this.#gone(this);
    this.setState("down");
    this.route.end();
  }
}

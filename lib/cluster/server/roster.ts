// The nodes that a server has, however their links came about.

import { randomUUID } from "node:crypto";

import type { Placement } from "../../channel/types.js";
import { QUIET } from "../options.js";
import type { Logger, Message, NodeTraits, ServerOptions } from "../types.js";
import { encodeFrame, Kind } from "../wire/frames.js";
import { answer, awaitSignal, refuse } from "../wire/handshake.js";
import type { Link } from "../wire/link.js";
import { HANDSHAKE_MS } from "../wire/transport.js";
import { Adoption } from "./adoption.js";
import { MeshNode, type MeshHost } from "./mesh-node.js";
import { NodeList, type ListHost } from "./node-list.js";
import type { NodePeer } from "./node-peer.js";
import { Opener, type Fleet } from "./opener.js";
import { InboundNode } from "./plain-nodes.js";
import type { RemoteChannel } from "./remote-channel.js";

const DEFAULT_GRACE_MS = 10_000;
/** A node that has dialled us and said nothing for this long is taken for a plain one. */
const HELLO_MS = 200;

export interface RosterEvents {
  changed(node: NodePeer): void;
  adopted(channel: RemoteChannel): void;
}

export class Roster implements Fleet, MeshHost, ListHost {
  readonly instance = randomUUID();
  readonly peers = new Set<NodePeer>();
  readonly list: NodeList = new NodeList(this);
  readonly opener: Opener = new Opener(this);
  options: ServerOptions = {};

  readonly #events: RosterEvents;
  readonly #adoption = new Adoption(this.opener);
  readonly #sessions = new Map<string, MeshNode>();
  /** Links that belong to no node yet. */
  readonly #loose = new Set<Link>();
  /** The instances whose session is being tied to a link. */
  readonly #attaching = new Map<string, Promise<unknown>>();
  readonly #waiting = new Set<() => void>();

  constructor(events: RosterEvents) {
    this.#events = events;
  }

  get logger(): Logger {
    return this.options.logger ?? QUIET;
  }

  get placement(): Placement {
    return this.options.placement ?? "leastloaded";
  }

  get discovering(): boolean {
    return this.list.discovering || this.#attaching.size > 0;
  }

  changed(node: NodePeer): void {
    this.#events.changed(node);
    this.discovered();
  }

  discovered(): void {
    for (const wake of this.#waiting) wake();
  }

  show(node: NodePeer, shown: boolean): void {
    if (shown) this.peers.add(node);
    else this.gone(node);
  }

  gone(node: NodePeer): void {
    this.peers.delete(node);
    if (this.#sessions.get(node.instance) === node) this.#sessions.delete(node.instance);
    this.discovered();
  }

  nextChange(ms: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.#waiting.delete(wake);
        resolve();
      };
      const timer = setTimeout(wake, ms);
      this.#waiting.add(wake);
    });
  }

  /** Takes a link that a node has dialled. */
  accept(link: Link, secret: string | undefined): void {
    // With a secret, a peer counts for nothing until it has proved itself.
    const plain =
      secret === undefined
        ? new InboundNode(
            link,
            (node) => this.changed(node),
            (node) => this.gone(node),
          )
        : undefined;
    if (plain !== undefined) this.peers.add(plain);
    const timer = plain && setTimeout(() => link.heard || plain.setState("active"), HELLO_MS);
    const stalled = (): void => void (plain?.state === "probing" && link.close("the handshake timed out"));
    const deadline = setTimeout(stalled, HANDSHAKE_MS).unref();
    const settled = (): void => {
      clearTimeout(timer);
      clearTimeout(deadline);
      this.#loose.delete(link);
    };
    const failed = (cause: string): void => {
      settled();
      if (plain?.state === "active") plain.disconnect();
      else if (plain !== undefined) this.gone(plain);
      if (link.heard) this.logger.warn(`dropped the link from ${link.peerAddress}: ${cause}`);
    };
    this.#loose.add(link);
    const outcomes = {
      failed,
      plain: (first: Message): void => {
        settled();
        plain?.route.listen(first, () => plain.disconnect());
        plain?.setState("active");
      },
      mesh: (instance: string): void => {
        settled();
        this.attach(link, instance, undefined).catch((error: Error) => failed(error.message));
        if (plain !== undefined) this.gone(plain);
      },
    };
    answer(link, { role: "server", instance: this.instance, secret }, outcomes, () => {
      // From here on it is about to prove itself one of ours, and must be sent nothing plain.
      if (plain?.route.used === false && plain.state === "active") plain.setState("probing");
      return plain?.route.used !== true;
    });
  }

  /** Ties a trusted link to its node's session. `traits` are the list's, if we dialled. */
  async attach(
    link: Link,
    instance: string,
    traits: NodeTraits | undefined,
  ): Promise<{ node: MeshNode; fresh: boolean }> {
    for (let busy; (busy = this.#attaching.get(instance)) !== undefined;) await busy.catch(() => undefined);
    const known = this.#sessions.get(instance);
    // A node dials again only when it has found its link dead, which we may not have noticed yet.
    if (known?.connected && !(traits === undefined && known.dialledIn)) {
      refuse(link, "this server already has a link to the node");
      return { node: known, fresh: false };
    }
    const attached = this.#resume(link, instance, known, traits);
    this.#attaching.set(instance, attached);
    this.#loose.add(link);
    try {
      return { node: await attached, fresh: true };
    } finally {
      this.#attaching.delete(instance);
      this.#loose.delete(link);
      this.discovered();
    }
  }

  destroy(keepChannels: boolean): void {
    for (const link of this.#loose) link.close("the server has stopped");
    // All at once, or losing one node's channels would take down their trunks on the next.
    for (const { session } of this.#sessions.values()) session.end(!keepChannels);
    for (const node of [...this.#sessions.values(), ...this.peers]) node.disconnect(keepChannels);
    this.list.destroy();
    this.discovered();
  }

  #resume(
    link: Link,
    instance: string,
    known: MeshNode | undefined,
    traits: NodeTraits | undefined,
  ): Promise<MeshNode> {
    const grace = this.options.grace ?? DEFAULT_GRACE_MS;
    // The counts that we are about to state must stay true, so the old link is heard no more.
    known?.session.release();
    known?.setState("probing");
    const successor = this.#newNode(instance, grace);
    const resume = known && { session: known.sessionId, received: known.session.received };
    const identity = this.options.identity ?? this.instance;

    return new Promise((resolve, reject) => {
      const failed = (cause: string): void => {
        known?.setState("down");
        reject(new Error(cause));
      };
      if (!link.open) return failed("the connection was closed");
      link.write(encodeFrame(Kind.Signal, { identity, grace, session: successor.sessionId, resume }));
      const attached = (signal: Message): void => {
        if (signal.resumed === true && known?.over !== false)
          throw new Error("the grace period has just ended");
        const node = signal.resumed === true && known !== undefined ? known : successor;
        if (node === successor) known?.disconnect(true);
        [node.dialledIn, node.listedTraits] = [traits === undefined, traits ?? {}];
        node.attach(link, signal);
        this.#sessions.set(instance, node);
        this.peers.add(node);
        this.logger.info(
          `node ${instance} at ${link.peerAddress} is ${node === known ? "back" : "connected"}`,
        );
        if (node === successor) node.setState("probing");
        node.setState("active");
        resolve(node);
      };
      awaitSignal(link, attached, failed);
    });
  }

  #newNode(instance: string, grace: number): MeshNode {
    const node = new MeshNode(instance, grace, this);
    node.onAdopt = (message) => {
      if (message.adopt === "channel") return void this.#adoption.channel(node, message);
      for (const channel of this.#adoption.endOfGroup(node, message, grace)) this.#events.adopted(channel);
    };
    return node;
  }
}

import { isObject } from "../../channel/fields.js";
import type { Message, NodeInfo, NodeState, NodeStatus, NodeTraits } from "../types.js";
import type { RemoteChannel } from "./remote-channel.js";

const DEFAULT_CAPACITY = 5000;
/** Below this, a worker's busy share is mostly noise, and the channel count alone decides. */
const LOAD_FLOOR = 0.25;

/** The way to one channel's node. */
export interface Route {
  readonly node: NodePeer;
  /** Shared by the channels that take the same way. */
  readonly connection: { readonly instance: string };
  send(message: Message): void;
  /** Opens another channel by the same way. */
  open(request: OpenRequest): Promise<RemoteChannel>;
}

export interface OpenRequest {
  message: Message & { id: string };
  timeoutMs: number;
  /** Makes the channel, as soon as the reply is in and before any event of it is routed. */
  create(route: Route, reply: Message): RemoteChannel;
}

export const OPEN_TIMED_OUT = "timed out waiting for open";

/** The node turned out to be another kind of peer; the open was not carried out and can be placed anew. */
export class PlaceAgain extends Error {}

/** A node as the server sees it. */
export abstract class NodePeer {
  instance: string;
  status: NodeStatus = {};
  readonly channels = new Set<RemoteChannel>();
  /** Opens that have been sent and not answered. */
  opening = 0;
  /** What the node's entry in the list says of it. */
  listedTraits: NodeTraits = {};

  readonly #changed: (node: NodePeer) => void;
  #linkState: NodeState = "probing";
  #state: NodeState | undefined;
  #retired = false;
  /** Channels in the last report that were not ours. */
  #foreign = 0;
  /** Worked out once a report, because every open asks every node for its load. */
  #loadPerChannel = 1 / DEFAULT_CAPACITY;

  constructor(instance: string, changed: (node: NodePeer) => void) {
    this.instance = instance;
    this.#changed = changed;
  }

  abstract open(request: OpenRequest): Promise<RemoteChannel>;

  /** Ends the connection and with it the channels, unless the node is to `keep` them. */
  abstract disconnect(keep: boolean): void;

  /** Whether it counts in `nodecount`. */
  abstract get connected(): boolean;

  get state(): NodeState {
    return this.#state ?? "probing";
  }

  /** Whether an open with nowhere else to go should wait for it. */
  get promising(): boolean {
    return this.state === "probing";
  }

  /** Whether an open with nowhere else to go should try it. */
  get lastResort(): boolean {
    return false;
  }

  get retired(): boolean {
    return this.#retired;
  }

  get weight(): number {
    return this.listedTraits.weight ?? numberOr(this.status.weight, 1);
  }

  get priority(): number {
    return this.listedTraits.priority ?? numberOr(this.status.priority, 0);
  }

  /** How full the node would be with one more channel. Reports lag, so our own channels are counted live. */
  get load(): number {
    return (this.#foreign + this.channels.size + this.opening + 1) * this.#loadPerChannel;
  }

  label(key: string): unknown {
    return this.listedTraits.labels?.[key] ?? this.status.labels?.[key];
  }

  info(): NodeInfo {
    return { instance: this.instance, status: this.status, state: this.state };
  }

  report(status: unknown): void {
    if (!isObject(status)) return;
    this.status = status;
    const { channel, capacity, load } = this.status;
    const reported = numberOr(channel?.current, 0);
    const ports = reported + numberOr(channel?.available, DEFAULT_CAPACITY);
    const strain = Math.max(0, numberOr(load, 0) - LOAD_FLOOR) / (reported + 1);
    this.#loadPerChannel = 1 / Math.max(1, numberOr(capacity, ports)) + strain;
    this.#foreign = Math.max(0, reported - this.channels.size);
    if (this.#state !== undefined) this.setState(this.#linkState);
  }

  /** Takes no more channels, and disconnects after the last. */
  retire(retired = true): void {
    this.#retired = retired;
    this.setState(this.#linkState);
    this.leaveIfDone();
  }

  /** Forgets a channel that has closed. */
  release(channel: RemoteChannel): void {
    this.channels.delete(channel);
    this.leaveIfDone();
  }

  setState(linkState: NodeState): void {
    this.#linkState = linkState;
    const state =
      linkState === "active" && (this.#retired || this.status.draining === true) ? "draining" : linkState;
    if (state === this.#state) return;
    this.#state = state;
    this.#changed(this);
  }

  protected leaveIfDone(): void {
    if (this.#retired && this.channels.size + this.opening === 0) this.disconnect(false);
  }
}

function numberOr(value: unknown, fallback: number): number {
  return typeof value === "number" && Number.isFinite(value) ? value : fallback;
}

/** The error that a reply stands for. A caller's mistake keeps its class, so that no other node is tried. */
export function errorOf({ error, kind }: Message): Error {
  const text = typeof error === "string" ? error : "the node refused";
  return kind === "TypeError"
    ? new TypeError(text)
    : kind === "RangeError"
      ? new RangeError(text)
      : new Error(text);
}

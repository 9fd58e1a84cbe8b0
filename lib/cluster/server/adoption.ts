// Rebuilds what an earlier server with our identity knew, from what each node still carries for it.

import type { Message } from "../types.js";
import { Conference, type Member } from "./conference.js";
import type { MeshNode } from "./mesh-node.js";
import type { Opener } from "./opener.js";
import { RemoteChannel } from "./remote-channel.js";
import { closeTrunk } from "./trunk.js";

interface HalfTrunk {
  node: MeshNode;
  members: Member[];
  expiry: NodeJS.Timeout;
}

export class Adoption {
  readonly #opener: Opener;
  /** Trunks whose other end's node has yet to come back. They carry audio meanwhile. */
  readonly #halves = new Map<string, HalfTrunk>();
  /** The channels so far of the group that each node is describing. */
  readonly #groups = new WeakMap<MeshNode, Member[]>();

  constructor(opener: Opener) {
    this.#opener = opener;
  }

  /** A node describes a group as one message for each channel, then one with its trunks. */
  channel(node: MeshNode, description: Message): RemoteChannel {
    const channel = node.add(new RemoteChannel(node, this.#opener, String(description.id), description));
    if (typeof description.pupil === "string") Conference.coach(channel, description.pupil);
    const group = this.#groups.get(node) ?? [];
    group.push({ channel, node });
    this.#groups.set(node, group);
    return channel;
  }

  /** Returns the group's channels. */
  endOfGroup(node: MeshNode, { trunks }: Message, graceMs: number): RemoteChannel[] {
    const members = this.#groups.get(node) ?? [];
    this.#groups.delete(node);
    for (const member of members.slice(1)) join(members[0], member);
    for (const trunk of Array.isArray(trunks) ? (trunks as unknown[]) : []) {
      if (typeof trunk === "string") this.#pair(trunk, node, members, graceMs);
    }
    return members.map(({ channel }) => channel);
  }

  #pair(id: string, node: MeshNode, members: Member[], graceMs: number): void {
    const other = this.#halves.get(id);
    if (other === undefined) {
      const expiry = setTimeout(() => this.#halves.delete(id) && closeTrunk(node, id), graceMs).unref();
      return void this.#halves.set(id, { node, members, expiry });
    }
    clearTimeout(other.expiry);
    this.#halves.delete(id);
    // The conference makes trunks of its own, which may well be laid out differently.
    for (const end of [node, other.node]) closeTrunk(end, id);
    const stayed = ({ channel }: Member): boolean => !Conference.hasLeft(channel);
    join(members.find(stayed), other.members.find(stayed));
  }
}

function join(a: Member | undefined, b: Member | undefined): void {
  // A trunk that fails is reported to its members and tried again.
  if (a && b) Conference.join(a, b, () => undefined).catch(() => undefined);
}

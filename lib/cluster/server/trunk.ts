import { randomBytes, randomUUID } from "node:crypto";

import { isObject } from "../../channel/fields.js";
import type { Message } from "../types.js";
import type { MeshNode } from "./mesh-node.js";

const DEFAULT_ADDRESS = "127.0.0.1";

export interface TrunkEnd {
  node: MeshNode;
  /** Channels of the group that it is to join. Any one that is still open will do. */
  members: string[];
  /** For a coach's private line: the coach at one end, the pupil at the other. */
  role?: "coach" | "pupil";
}

/** An encrypted audio path between groups on two nodes. The nodes agree its keys; the server never has them. */
export class Trunk {
  /** Resolves once both ends are aimed at each other, or the trunk has been closed. */
  readonly ready: Promise<void>;
  readonly nodes: MeshNode[];

  readonly #id = randomUUID();
  #closed = false;

  constructor(a: TrunkEnd, b: TrunkEnd) {
    this.nodes = [a.node, b.node];
    this.ready = this.#connect(a, b).catch((error: unknown) => {
      if (this.#closed) return;
      this.close();
      throw error;
    });
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    for (const node of this.nodes) closeTrunk(node, this.#id);
  }

  async #connect(a: TrunkEnd, b: TrunkEnd): Promise<void> {
    const [trunk, salt] = [this.#id, randomBytes(16).toString("hex")];
    const open = ({ node, members, role }: TrunkEnd, peer: MeshNode, first: boolean): Promise<Message> => {
      const request = { channel: "trunk", trunk, members, role, key: peer.publicKey, salt, first };
      return node.call(request, (reply) => whereToSend(node, reply));
    };
    const [toA, toB] = await Promise.all([open(a, b.node, true), open(b, a.node, false)]);
    if (this.#closed) return;
    const aim = (node: MeshNode, remote: Message): Promise<void> =>
      node.call({ channel: "trunkto", trunk, remote }, () => undefined);
    await Promise.all([aim(a.node, toB), aim(b.node, toA)]);
  }
}

export function closeTrunk(node: MeshNode, trunk: string): void {
  node.send({ channel: "untrunk", trunk });
}

/** The node's private address if it has set one, else its public one, else the one its link comes from. */
function whereToSend(node: MeshNode, { local }: Message): Message {
  const { privateaddress, address, port } = isObject(local) ? local : ({} as Message);
  const chosen = [privateaddress, address].find(
    (known) => typeof known === "string" && known !== DEFAULT_ADDRESS,
  );
  return { address: chosen ?? node.address, port };
}

// Chooses a node for a channel.

import { createHash, randomInt } from "node:crypto";

import type { Placement } from "../../channel/types.js";

/** What placement needs to know about a node. */
export interface Candidate {
  readonly instance: string;
  readonly load: number;
  readonly weight: number;
  readonly priority: number;
}

export class Placer {
  /** Each node's running total for smooth weighted round robin: the highest goes next, and pays for it. */
  readonly #credit = {
    roundrobin: new WeakMap<Candidate, number>(),
    weight: new WeakMap<Candidate, number>(),
  };

  choose<T extends Candidate>(nodes: readonly T[], placement: Placement, key: string): T | undefined {
    switch (placement) {
      case "leastloaded":
        return lowest(nodes, (node) => node.load);
      case "priority": {
        const first = lowest(nodes, (node) => node.priority)?.priority;
        return lowest(nodes, (node) => (node.priority === first ? node.load : Infinity));
      }
      case "random":
        return nodes[randomInt(Math.max(1, nodes.length))];
      case "hash":
        // Rendezvous hashing: when a node comes or goes, only its own share of the keys moves.
        return lowest(nodes, (node) => -Math.log(uniform(`${node.instance} ${key}`)) / node.weight);
      case "roundrobin":
        return inTurn(nodes, this.#credit.roundrobin, () => 1);
      case "weight":
        return inTurn(nodes, this.#credit.weight, (node) => node.weight);
    }
  }
}

function lowest<T>(nodes: readonly T[], score: (node: T) => number): T | undefined {
  let [best, bestScore] = [nodes[0], Infinity];
  for (const node of nodes) {
    const value = score(node);
    if (value < bestScore) [best, bestScore] = [node, value];
  }
  return best;
}

function inTurn<T extends Candidate>(
  nodes: readonly T[],
  credit: WeakMap<Candidate, number>,
  share: (node: T) => number,
): T | undefined {
  for (const node of nodes) credit.set(node, (credit.get(node) ?? 0) + share(node));
  const chosen = lowest(nodes, (node) => (share(node) > 0 ? -(credit.get(node) ?? 0) : Infinity));
  if (chosen)
    credit.set(
      chosen,
      nodes.reduce((left, node) => left - share(node), credit.get(chosen) ?? 0),
    );
  return chosen;
}

/** Above 0 and below 1. */
function uniform(text: string): number {
  return (createHash("sha256").update(text).digest().readUIntBE(0, 6) + 0.5) / 2 ** 48;
}

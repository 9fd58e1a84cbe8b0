/** Starts a server and its nodes, each in a process of its own. */

import path from "node:path";

import { type Child, nodeCommand } from "../child";
import type { Options } from "../options";
import { PORTS, type Program } from "../programs/program";
import { Rig } from "../rig";
import type { NodeRequest, ServerRequest, SimulatedNodesRequest } from "./messages";

const TASK_MS = 180_000;

type Launch = Rig["launch"];

function command(script: string): string[] {
  return nodeCommand(path.join(__dirname, script));
}

export class Fleet {
  readonly #server: Child;
  readonly #url: string;
  readonly #launchNode: Launch;

  private constructor(server: Child, url: string, launchNode: Launch) {
    [this.#server, this.#url, this.#launchNode] = [server, url, launchNode];
  }

  static async start(launchServer: Launch, launchNode: Launch): Promise<Fleet> {
    const server = launchServer("the server", command("server-host.ts"));
    const { url } = await server.request<{ url: string }>({ task: "listen" } satisfies ServerRequest);
    return new Fleet(server, url, launchNode);
  }

  ask<Reply>(request: ServerRequest): Promise<Reply> {
    return this.#server.request<Reply>(request, TASK_MS);
  }

  /** They divide the media ports between them. Returns the first. */
  async addNodes(count: number): Promise<Child> {
    const share = 2 * Math.floor((PORTS.end - PORTS.start) / count / 2);
    const nodes = Array.from({ length: count }, () => this.#launchNode("a node", command("node-host.ts")));
    await Promise.all(
      nodes.map((node, index) => {
        const start = PORTS.start + index * share;
        return node.request({ url: this.#url, ports: { start, end: start + share } } satisfies NodeRequest);
      }),
    );
    await this.ask({ task: "nodes", count });
    return nodes[0]!;
  }

  async addSimulatedNodes(count: number): Promise<void> {
    const nodes = this.#launchNode("the simulated nodes", command("simulated-nodes.ts"));
    await nodes.request({ url: this.#url, count } satisfies SimulatedNodesRequest);
    await this.ask({ task: "nodes", count });
  }
}

/** For work without the generator, whose core goes to the server. */
export function withFleet<T>(options: Options, work: (fleet: Fleet) => Promise<T>): Promise<T> {
  return Rig.use(options, async (rig) => work(await Fleet.start(rig.launchPeer, rig.launch)));
}

/** Carries the generator's calls, each spread over all the nodes. They and the server share one core. */
export function cluster(nodes: number): Program {
  return {
    async start({ launch }) {
      const fleet = await Fleet.start(launch, launch);
      const child = await fleet.addNodes(nodes);
      return {
        async connect(calls) {
          const { ports } = await fleet.ask<{ ports: number[] }>({ task: "bridge", calls });
          return { child, ends: ports.map((port) => ({ port })), detail: `${nodes} nodes` };
        },
      };
    },
  };
}

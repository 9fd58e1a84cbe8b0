/** Starts a server and its nodes, each in a process of its own. */

import path from "node:path";

import { Child } from "../child";
import type { Options } from "../options";
import { type Context, PORTS, type Program } from "../programs/program";
import type { NodeRequest, ServerRequest, SimulatedNodesRequest } from "./messages";

const TASK_MS = 180_000;

type Launch = Context["launch"];

function command(script: string): string[] {
  return [process.execPath, "--expose-gc", "--import", "tsx", path.join(__dirname, script)];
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
export async function withFleet<T>(options: Options, work: (fleet: Fleet) => Promise<T>): Promise<T> {
  const children: Child[] = [];
  const launchOn =
    (core: number): Launch =>
    (name, line) => {
      const child = new Child(name, core, line);
      children.push(child);
      return child;
    };
  try {
    return await work(await Fleet.start(launchOn(options.generatorCore), launchOn(options.programCore)));
  } finally {
    await Promise.all(children.map((child) => child.stop()));
  }
}

/** Carries the generator's calls, each spread over all the nodes. They and the server share one core. */
export function cluster(nodes: number): Program {
  return {
    async start(calls, context) {
      const launch: Launch = (name, line) => context.launch(name, line);
      const fleet = await Fleet.start(launch, launch);
      const child = await fleet.addNodes(nodes);
      const { ports } = await fleet.ask<{ ports: number[] }>({ task: "bridge", calls });
      return { child, ports, detail: `${nodes} nodes` };
    },
  };
}

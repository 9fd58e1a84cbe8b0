/** What the benchmark asks of its server and node processes. */

import type { Leg } from "../programs/program";

export interface NodeRequest {
  url: string;
  ports: { start: number; end: number };
}

export interface SimulatedNodesRequest {
  url: string;
  count: number;
}

export type ServerRequest =
  | { task: "listen" }
  | { task: "nodes"; count: number }
  | { task: "bridge"; calls: Leg[][] }
  | { task: "sequences"; warmupMs: number; windowMs: number }
  | { task: "hold"; channels: number };

/** The server's costs for each channel of a batch that it opens, holds and closes. */
export interface ChannelCost {
  elapsedUs: number;
  cpuUs: number;
  heapBytes: number;
}

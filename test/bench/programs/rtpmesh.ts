import path from "node:path";

import type { Leg, Program } from "./program";

export interface HostRequest {
  io: "auto" | "uring" | "portable";
  calls: Leg[][];
}

export interface HostReply {
  ports: number[];
  io: string;
}

/** An application on rtpmesh in a Node process of its own, so that its JavaScript is counted too. */
export function rtpmesh(io: HostRequest["io"]): Program {
  return {
    async start(calls, context) {
      const host = path.join(__dirname, "rtpmesh-host.ts");
      const child = context.launch("rtpmesh", [process.execPath, "--import", "tsx", host]);
      const reply = await child.request<HostReply>({ io, calls } satisfies HostRequest);
      if (io !== "auto" && reply.io !== io) throw child.failure(`ran on ${reply.io}, not ${io}`);
      return { child, ports: reply.ports, detail: reply.io };
    },
  };
}

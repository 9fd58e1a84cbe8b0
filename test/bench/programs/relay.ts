import { HOST, type Program } from "./program";

/** Copies datagrams and does nothing else: what the kernel alone costs. */
export const relay: Program = {
  async start(calls, context) {
    const child = context.launch("the relay", [context.loadgen, "relay"]);
    const addresses = calls.flat().map((leg) => `${HOST}:${leg.port}`);
    const { ports, io } = await child.request<{ ports: number[]; io: string }>({ addresses, io: "auto" });
    return { child, ports, detail: io };
  },
};

import { loadgen } from "../loadgen";
import { HOST, type Program } from "./program";

/** Copies datagrams and does nothing else: what the kernel alone costs. */
export const relay: Program = {
  start: (rig) =>
    Promise.resolve({
      async connect(calls) {
        const child = rig.launch("the relay", [loadgen(), "relay"]);
        const addresses = calls.flat().map((leg) => `${HOST}:${leg.port}`);
        const { ports, io } = await child.request<{ ports: number[]; io: string }>({ addresses, io: "auto" });
        return { child, ends: ports.map((port) => ({ port })), detail: io };
      },
    }),
};

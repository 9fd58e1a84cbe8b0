import type { Child } from "../child";
import type { Codec } from "../scenarios";

export const HOST = "127.0.0.1";

/** Media ports for 4500 legs, below those of the tests and those that Linux gives the generator. */
export const PORTS = { start: 12_000, end: 21_000 };

/** One of the generator's phones. */
export interface Leg {
  codec: Codec;
  port: number;
}

export interface Context {
  /** Starts a process on the program's core. It is ended after the run. */
  launch(name: string, command: readonly string[]): Child;
  loadgen: string;
}

export interface Started {
  /** The process whose CPU time counts. */
  child: Child;
  /** Where each leg sends, in the order of the calls. */
  ports: number[];
  detail: string;
}

/** Something that carries calls. */
export interface Program {
  /** Why it cannot run on this machine, if so. */
  unavailable?(): string | undefined;
  start(calls: Leg[][], context: Context): Promise<Started>;
}

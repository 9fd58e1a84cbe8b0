import path from "node:path";

import { type Child, nodeCommand } from "../child";
import type { Rig } from "../rig";
import type { Carrier, End, Files, Leg, Program, Started } from "./program";

type Io = "auto" | "uring" | "portable";

/** What the measured process can be asked, and what it answers. */
export interface Tasks {
  start(request: { io: Io; workers: number }): Promise<{ io: string }>;
  connect(request: { calls: Leg[][] } & Files): Promise<End[]>;
  finishRecordings(request: object): Promise<string[]>;
  /** Opens channels that have a remote and nothing to do, or restarts the timeouts of those it has. */
  idle(request: { channels: number; ports: number[] }): Promise<object>;
  /** After a full collection. */
  memory(request: object): Promise<{ rss: number; channels: number }>;
  /** Blocks the event loop, without taking the core that the workers share. */
  block(request: { ms: number }): Promise<object>;
  openPairs(request: { pairs: number }): Promise<object>;
  /** Starts DTLS in every pair at once. The times are of the day. */
  shakeHands(request: object): Promise<{ fromMs: number; toMs: number }>;
}

/** An application on rtpmesh in a Node process of its own, so that its JavaScript is counted too. */
export class Host implements Carrier {
  readonly child: Child;
  #io = "";

  private constructor(child: Child) {
    this.child = child;
  }

  static async start(rig: Rig, io: Io = "auto", workers = 1): Promise<Host> {
    const host = new Host(rig.launch("rtpmesh", nodeCommand(path.join(__dirname, "rtpmesh-host.ts"))));
    host.#io = (await host.ask("start", { io, workers })).io;
    if (io !== "auto" && host.#io !== io) throw host.child.failure(`ran on ${host.#io}, not ${io}`);
    return host;
  }

  ask<Task extends keyof Tasks>(task: Task, request: Parameters<Tasks[Task]>[0]): ReturnType<Tasks[Task]> {
    return this.child.request({ task, ...request }) as ReturnType<Tasks[Task]>;
  }

  async connect(calls: Leg[][], files?: Files): Promise<Started> {
    return { child: this.child, ends: await this.ask("connect", { calls, ...files }), detail: this.#io };
  }

  finishRecordings(): Promise<string[]> {
    return this.ask("finishRecordings", {});
  }
}

export function rtpmesh(io: Io): Program {
  return { start: (rig) => Host.start(rig, io) };
}

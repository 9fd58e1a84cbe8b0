// Media nodes on this machine, each a process running `rtpmesh node`.

import { spawn } from "node:child_process";
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import path from "node:path";

import { projectrtp } from "rtpmesh";

import { engineOptions, until } from "./run";

const COMMAND = path.join(__dirname, "../../dist/cli/main.js");

export interface NodeProcess {
  name: string;
  pid: number | undefined;
  /** Drains it, and resolves with its exit code. */
  stop(): Promise<unknown>;
}

/** Starts a control server in this process, and a node for each name, which is also its `name` label. */
export async function startCluster(names: string[]): Promise<NodeProcess[]> {
  const secret = randomUUID();
  const server = await projectrtp.server.listen("tcp://127.0.0.1:0", { secret });
  const { ports: { start = 10000, end = 20000 } = {}, io = "auto" } = engineOptions();
  const share = Math.floor((end - start) / names.length);
  // Dying of a signal would skip the exit handlers that end the nodes.
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.once(signal, () => process.exit(1));

  const nodes = names.map((name, i) => {
    const flags = [
      ...["--connect", `tcp://127.0.0.1:${server.port}`, "--label", `name=${name}`],
      ...["--address", "127.0.0.1", "--bind", "127.0.0.1", "--workers", "1", "--io", io],
      ...["--ports", `${start + i * share}-${start + (i + 1) * share - 1}`],
    ];
    return startNode(name, flags, secret);
  });
  await until(() => server.nodes().filter(({ state }) => state === "active").length === names.length);
  return nodes;
}

function startNode(name: string, flags: string[], secret: string): NodeProcess {
  const child = spawn(process.execPath, [COMMAND, "node", ...flags], {
    env: { ...process.env, RTPMESH_SECRET: secret, RTPMESH_SECRET_FILE: "" },
    stdio: ["ignore", "ignore", "inherit"],
  });
  process.once("exit", () => child.kill("SIGKILL"));
  const exited = once(child, "exit").then(([code, signal]: unknown[]) => {
    if (!child.killed) throw new Error(`node ${name} ended early, with ${String(code ?? signal)}`);
    return code;
  });
  const stop = (): Promise<unknown> => {
    child.kill("SIGTERM");
    return exited;
  };
  return { name, pid: child.pid, stop };
}

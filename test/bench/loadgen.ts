/** Builds crates/loadgen and takes one measurement with it. */

import { spawnSync } from "node:child_process";

import { Child, ROOT } from "./child";
import type { Options } from "./options";
import { HOST, type Leg, type Program } from "./programs/program";
import type { Scenario } from "./scenarios";

/** In milliseconds. */
export interface Percentiles {
  p50: number;
  p99: number;
  max: number;
}

interface Report {
  audio: { packets: number; lost: number; garbled: number; surplus: number; delay: Percentiles | null };
  /** The CPU time of the program's whole process over the window. */
  cpuus: number;
  /** How far behind its schedule the generator sent. */
  lateness: Percentiles;
}

export interface Measurement extends Report {
  /** The back end or version that ran. */
  detail: string;
}

/** Returns the path of the binary. */
export function buildLoadgen(): string {
  const cargo = spawnSync(
    "cargo",
    ["build", "--release", "--locked", "-p", "rtpmesh-loadgen", "--message-format=json-render-diagnostics"],
    { cwd: ROOT, encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] },
  );
  if (cargo.status !== 0) throw new Error(`cargo could not build loadgen. ${cargo.error?.message ?? ""}`);

  for (const line of cargo.stdout.trim().split("\n")) {
    const { executable } = JSON.parse(line) as { executable?: string | null };
    if (executable) return executable;
  }
  throw new Error("cargo built no loadgen binary");
}

/** The nearest number of legs that makes whole calls. */
export function legCount(scenario: Scenario, wanted: number): number {
  const size = scenario.call.length;
  return Math.max(1, Math.round(wanted / size)) * size;
}

/** Starts the program afresh, sets up its calls, drives them and ends it. */
export async function measure(
  scenario: Scenario,
  program: Program,
  loadgen: string,
  options: Options,
): Promise<Measurement> {
  const size = scenario.call.length;
  const callCount = legCount(scenario, options.legs) / size;
  const generator = new Child("the generator", options.generatorCore, [loadgen, "drive"]);
  const children = [generator];
  const launch = (name: string, command: readonly string[]): Child => {
    const child = new Child(name, options.programCore, command);
    children.push(child);
    return child;
  };

  try {
    const { ports } = await generator.request<{ ports: number[] }>({
      codecs: Array.from({ length: callCount }, () => scenario.call).flat(),
      topology: size === 1 ? "echo" : size === 2 ? "bridge" : { conference: size },
      warmupms: Math.round(options.warmup * 1000),
      windowms: Math.round(options.seconds * 1000),
    });
    const calls = Array.from({ length: callCount }, (_, call) =>
      scenario.call.map((codec, member): Leg => ({ codec, port: ports[call * size + member] ?? 0 })),
    );

    const started = await program.start(calls, { launch, loadgen });
    const target = { addresses: started.ports.map((port) => `${HOST}:${port}`), pid: started.child.pid };
    // Checking the audio afterwards takes time in proportion to the run.
    const timeoutMs = 60_000 + 4000 * (options.warmup + options.seconds);
    const report = await generator.request<Report>(target, timeoutMs).catch((error: unknown) => {
      throw started.child.alive ? error : started.child.failure("exited under load");
    });
    return { ...report, detail: started.detail };
  } finally {
    await Promise.all(children.map((child) => child.stop()));
  }
}

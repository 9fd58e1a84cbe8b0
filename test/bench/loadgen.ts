/** Builds crates/loadgen, and speaks to its generator. */

import { spawnSync } from "node:child_process";
import { randomBytes } from "node:crypto";

import { type Child, ROOT } from "./child";
import { HOST, type Leg, type Started } from "./programs/program";
import type { Rig } from "./rig";
import type { Work } from "./scenarios";
import { watchSteal } from "./steal";

const SRTP_KEY_BYTES = 30;

/** In milliseconds. */
export interface Percentiles {
  p50: number;
  p99: number;
  max: number;
}

/** Read from the packets. All but the bitrate are shares of them. */
export interface OpusEncoding {
  bitrate: number;
  stereo: number;
  fec: number;
  celt: number;
}

export interface Audio {
  packets: number;
  lost: number;
  garbled: number;
  surplus: number;
  delay: Percentiles | null;
  opus: OpusEncoding | null;
}

interface Report {
  audio: Audio;
  /** The CPU time of the program's whole process over the window. */
  cpuus: number;
  /** How far behind its schedule the generator sent. */
  lateness: Percentiles;
  /** The share of its own core that it used. */
  busy: number;
  /** The packets that came to the ports above the legs'. */
  rtcp: number;
}

export interface Measurement extends Report {
  /** The back end or version that ran. */
  detail: string;
  steal: number;
}

export interface Shape {
  legs: number;
  warmup: number;
  seconds: number;
}

/** The generator fell so far behind that it gave up. */
export class Overrun extends Error {
  readonly busy: number;

  constructor(legs: number, busy: number) {
    super(`the generator cannot keep up with ${legs} legs`);
    this.busy = busy;
  }
}

let binary: string | undefined;

/** The path of the binary, which is built on first use. */
export function loadgen(): string {
  return (binary ??= build());
}

function build(): string {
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
export function legCount({ call, legShare = 1 }: Work, wanted: number): number {
  return Math.max(1, Math.round((wanted * legShare) / call.length)) * call.length;
}

function topology({ call, extra }: Work): string | object {
  if (call.length === 1) return extra === "prompt" ? "prompt" : "echo";
  return call.length === 2 ? "bridge" : { conference: call.length };
}

/** A generator process with its phones, good for one run. */
export class Generator {
  readonly calls: Leg[][];
  readonly #child: Child;
  readonly #rig: Rig;
  readonly #timeoutMs: number;

  private constructor(child: Child, rig: Rig, calls: Leg[][], timeoutMs: number) {
    [this.#child, this.#rig, this.calls, this.#timeoutMs] = [child, rig, calls, timeoutMs];
  }

  static async start(rig: Rig, work: Work, { legs, warmup, seconds }: Shape): Promise<Generator> {
    const size = work.call.length;
    const calls = Array.from({ length: legCount(work, legs) / size }, () => work.call);
    // Encoding the audio beforehand and checking it afterwards take time in proportion to the run.
    const timeoutMs = 60_000 + 4000 * (warmup + seconds);
    const child = rig.launchPeer("the generator", [loadgen(), "drive"]);
    const plan = {
      codecs: calls.flat(),
      topology: topology(work),
      warmupms: Math.round(Math.max(warmup, work.leastWarmup ?? 0) * 1000),
      windowms: Math.round(seconds * 1000),
    };
    const { ports } = await child.request<{ ports: number[] }>(plan, timeoutMs);

    const phones = calls.map((codecs, call) =>
      codecs.map((codec, member): Leg => {
        const secure = work.extra === "srtp" && member === 0;
        const key = secure ? randomBytes(SRTP_KEY_BYTES).toString("base64") : undefined;
        return { codec, port: ports[call * size + member] ?? 0, key };
      }),
    );
    return new Generator(child, rig, phones, timeoutMs);
  }

  /** Returns the files, which the legs expect to hear in turn. */
  writePrompts(): Promise<string[]> {
    return this.#child.request({ prompts: this.#rig.directory });
  }

  async run({ child, ends, detail }: Started): Promise<Measurement> {
    const bytes = (key = ""): number[] => [...Buffer.from(key, "base64")];
    const keys = this.calls
      .flat()
      .flatMap(({ key }, leg) => (key ? { leg, send: bytes(key), receive: bytes(ends[leg]?.key) } : []));
    const run = { addresses: ends.map(({ port }) => `${HOST}:${port}`), pid: child.pid, keys };

    const steal = watchSteal(this.#rig.options);
    const report = await this.#child
      .request<Report | Pick<Report, "busy">>({ run }, this.#timeoutMs)
      .catch((error: unknown) => {
        throw child.alive ? error : child.failure("exited under load");
      });
    if (!("audio" in report)) throw new Overrun(ends.length, report.busy);
    return { ...report, detail, steal: steal() };
  }

  /** The part of the window that was sent between two times of day, if any was. */
  span(fromMs: number, toMs: number): Promise<Audio | null> {
    return this.#child.request({ span: [fromMs, toMs] }, this.#timeoutMs);
  }

  /** How many of the window's frames are not in the calls' recordings. */
  async missingFrom(recordings: string[]): Promise<number> {
    return (await this.#child.request<{ missing: number }>({ recordings }, this.#timeoutMs)).missing;
  }
}

/** Bridged calls on two workers, with the event loop blocked throughout. */

import { readdirSync, readFileSync } from "node:fs";
import { setTimeout } from "node:timers/promises";

import { type Audio, Generator } from "../loadgen";
import type { Options } from "../options";
import { Host } from "../programs/rtpmesh";
import { didTheWork, faults, showSpread, spread } from "../results";
import { Rig } from "../rig";
import { BRIDGE } from "../scenarios";
import { type Outcome, type Study, repeat } from "./study";

const WORKERS = 2;
const BLOCKED_SECONDS = 2;
const MAX_IMBALANCE = 1.15;
const MAX_P99_MS = 3;

interface Run {
  audio: Audio;
  /** The busiest worker's CPU time over the idlest's. */
  imbalance: number;
}

function workerTimes(pid: number): number[] {
  const read = (task: string, file: string): string =>
    readFileSync(`/proc/${pid}/task/${task}/${file}`, "utf8");
  return readdirSync(`/proc/${pid}/task`)
    .filter((task) => /^rtpmesh-\d+$/m.test(read(task, "comm")))
    .map((task) => Number.parseInt(read(task, "schedstat")));
}

async function once(rig: Rig): Promise<Run> {
  const { legs, warmup } = rig.options;
  const [generator, host] = await Promise.all([
    Generator.start(rig, BRIDGE, { legs, warmup, seconds: BLOCKED_SECONDS }),
    Host.start(rig, "auto", WORKERS),
  ]);
  const [{ audio }] = await Promise.all([
    generator.run(await host.connect(generator.calls)),
    setTimeout(1000 * warmup).then(() => host.ask("block", { ms: 1000 * BLOCKED_SECONDS })),
  ]);
  const times = workerTimes(host.child.pid);
  if (times.length !== WORKERS) throw new Error(`found ${times.length} workers`);
  return { audio, imbalance: Math.max(...times) / Math.min(...times) };
}

async function measure(options: Options): Promise<Outcome> {
  const runs = await repeat(options.runs, () => Rig.use(options, once));
  const imbalance = spread(runs.map((run) => run.imbalance));
  const delay = spread(runs.map(({ audio }) => audio.delay?.p99 ?? Infinity));
  const total = runs.reduce((sum, { audio }) => sum + faults(audio), 0);
  const whole = runs.every(({ audio }) => didTheWork(audio));
  const findings = [
    { met: whole && imbalance.median <= MAX_IMBALANCE, figure: showSpread(imbalance, 2) },
    { met: whole && delay.median < MAX_P99_MS, figure: `${showSpread(delay, 2)} ms; ${total} faults` },
  ];
  return { findings, runs };
}

export const threads: Study = {
  ids: ["threads/rtpmesh"],
  titles: [
    `Two workers: the busier takes at most ${MAX_IMBALANCE} times the other's CPU`,
    `Bridge delay with the event loop blocked for ${BLOCKED_SECONDS} s: p99 under ${MAX_P99_MS} ms`,
  ],
  measure,
};

/** Reduces each row's runs to figures. */

import type { Audio, Measurement, OpusEncoding, Percentiles } from "./loadgen";
import type { ProgramName, Scenario } from "./scenarios";

/** A program that spoils more than this share of its packets has not done the work being priced. */
const MAX_FAULT_SHARE = 0.001;

export interface Row {
  id: string;
  scenario: Scenario;
  program: ProgramName;
  legs: number;
  runs: Measurement[];
  /** Why there are no figures. */
  problem?: string;
}

export interface Spread {
  median: number;
  min: number;
  max: number;
}

export interface Summary {
  /** Microseconds of CPU per packet sent to the program. A leg or member sends 50 a second. */
  cpu: Spread;
  /** The same, round by round. */
  costs: number[];
  /** The medians of the runs' p50 and p99, and the worst delay of any. */
  delay: Percentiles | undefined;
  p99: Spread | undefined;
  /** The mean share of the two cores' time that the host took. */
  steal: number;
  opus: OpusEncoding | undefined;
  /** Totals over all runs, so that no loss hides behind a median. */
  packets: number;
  lost: number;
  garbled: number;
  surplus: number;
}

export interface Verdict {
  title: string;
  outcome: "met" | "missed" | "not measured";
  figure: string;
}

export function spread(values: number[]): Spread {
  const sorted = [...values].sort((a, b) => a - b);
  const at = (index: number): number => sorted[index] ?? NaN;
  const middle = (sorted.length - 1) / 2;
  return { median: (at(Math.floor(middle)) + at(Math.ceil(middle))) / 2, min: at(0), max: at(middle * 2) };
}

export function showSpread({ median, min, max }: Spread, digits: number): string {
  if (min === max) return median.toFixed(digits);
  return `${median.toFixed(digits)} (${min.toFixed(digits)}-${max.toFixed(digits)})`;
}

export function percent(share: number, digits = 1): string {
  return `${(100 * share).toFixed(digits)}%`;
}

function mean(values: number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length;
}

export function summarise(row: Row | undefined): Summary | undefined {
  if (!row || row.problem !== undefined) return undefined;
  const { runs } = row;
  const total = (key: "packets" | "lost" | "garbled" | "surplus"): number =>
    runs.reduce((sum, run) => sum + run.audio[key], 0);
  const delays = runs.flatMap((run) => run.audio.delay ?? []);
  const delay = (key: keyof Percentiles): Spread => spread(delays.map((each) => each[key]));
  const costs = runs.map((run) => run.cpuus / run.audio.packets);
  const encodings = runs.flatMap((run) => run.audio.opus ?? []);
  const opus = (key: keyof OpusEncoding): number => mean(encodings.map((each) => each[key]));

  return {
    cpu: spread(costs),
    costs,
    p99: delays.length === runs.length ? delay("p99") : undefined,
    steal: mean(runs.map((run) => run.steal)),
    opus:
      encodings.length > 0
        ? { bitrate: opus("bitrate"), stereo: opus("stereo"), fec: opus("fec"), celt: opus("celt") }
        : undefined,
    delay:
      delays.length === runs.length
        ? { p50: delay("p50").median, p99: delay("p99").median, max: delay("max").max }
        : undefined,
    packets: total("packets"),
    lost: total("lost"),
    garbled: total("garbled"),
    surplus: total("surplus"),
  };
}

type Counts = Pick<Audio, "packets" | "lost" | "garbled" | "surplus">;

export function faults({ lost, garbled, surplus }: Counts): number {
  return lost + garbled + surplus;
}

export function didTheWork(summary: Counts): boolean {
  return faults(summary) <= summary.packets * MAX_FAULT_SHARE;
}

/** One row's cost over another's, taken within each round, so that a drifting machine cancels out. */
export function ratioOf(row: Summary, baseline: Summary): Spread {
  return spread(row.costs.map((cost, round) => cost / (baseline.costs[round] ?? NaN)));
}

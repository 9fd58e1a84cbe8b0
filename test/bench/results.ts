/** Reduces each row's runs to figures, and holds those against the targets. */

import type { Measurement, Percentiles } from "./loadgen";
import type { ProgramName, Scenario, Target } from "./scenarios";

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
  /** The medians of the runs' p50 and p99, and the worst delay of any. */
  delay: Percentiles | undefined;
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

export function summarise(row: Row | undefined): Summary | undefined {
  if (!row || row.problem !== undefined) return undefined;
  const { runs } = row;
  const total = (key: "packets" | "lost" | "garbled" | "surplus"): number =>
    runs.reduce((sum, run) => sum + run.audio[key], 0);
  const delays = runs.flatMap((run) => run.audio.delay ?? []);
  const delay = (key: keyof Percentiles): Spread => spread(delays.map((each) => each[key]));

  return {
    cpu: spread(runs.map((run) => run.cpuus / run.audio.packets)),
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

export function faults({ lost, garbled, surplus }: Summary): number {
  return lost + garbled + surplus;
}

export function didTheWork(summary: Summary): boolean {
  return faults(summary) <= summary.packets * MAX_FAULT_SHARE;
}

export function judge(target: Target, rows: readonly Row[]): Verdict {
  const { title } = target;
  const unmeasured = (figure = ""): Verdict => ({ title, outcome: "not measured", figure });
  const verdict = (met: boolean, figure: string): Verdict => ({
    title,
    outcome: met ? "met" : "missed",
    figure,
  });
  const find = (id: string): Summary | undefined => summarise(rows.find((row) => row.id === id));

  if (target.kind === "intact") {
    const chosen = rows.filter((row) => target.programs.includes(row.program));
    const summaries = chosen.flatMap((row) => summarise(row) ?? []);
    const spoiled = summaries.reduce((sum, summary) => sum + faults(summary), 0);
    const packets = summaries.reduce((sum, summary) => sum + summary.packets, 0);
    if (spoiled === 0 && (packets === 0 || summaries.length < chosen.length)) return unmeasured();
    return verdict(spoiled === 0, `${spoiled} faults in ${packets} packets`);
  }

  const subject = find(target.row);
  if (!subject) return unmeasured();
  const earned = (met: boolean, figure: string): Verdict =>
    didTheWork(subject) ? verdict(met, figure) : verdict(false, `${figure}, with audio lost or garbled`);

  if (target.kind === "delay") {
    if (!subject.delay) return verdict(false, "no intact audio");
    return earned(subject.delay.p99 < target.p99UnderMs, `${subject.delay.p99.toFixed(2)} ms`);
  }

  const baseline = find(target.baseline);
  if (!baseline) return unmeasured();
  if (!didTheWork(baseline)) return unmeasured(`${target.baseline} lost or garbled audio`);
  const ratio = subject.cpu.median / baseline.cpu.median;
  return earned(ratio <= target.atMost, ratio.toFixed(3));
}

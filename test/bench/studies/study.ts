import type { Options } from "../options";
import type { Verdict } from "../results";

export interface Finding {
  /** Absent if the target could not be judged. */
  met?: boolean;
  figure: string;
}

export interface Outcome {
  /** In the order of the titles. */
  findings: Finding[];
  /** Every figure behind them, for the JSON. */
  runs?: unknown;
}

/** Work that is not priced by the packet, and so gives its verdicts directly. */
export interface Study {
  /** It runs if any of these rows is chosen. */
  ids: string[];
  titles: string[];
  /** Whether it has one steady load that `--hold` can keep up. */
  holds?: boolean;
  measure(options: Options): Promise<Outcome>;
}

/** Without findings, the study's targets are not measured. */
export function verdictsOf({ titles }: Study, findings: readonly Finding[]): Verdict[] {
  return titles.map((title, index) => {
    const { met, figure = "" } = findings[index] ?? {};
    return { title, outcome: met === undefined ? "not measured" : met ? "met" : "missed", figure };
  });
}

export async function repeat<T>(times: number, work: () => Promise<T>): Promise<T[]> {
  const results: T[] = [];
  while (results.length < times) results.push(await work());
  return results;
}

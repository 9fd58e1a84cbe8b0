/** The cluster's rows. None is priced by the packet, so each gives its verdicts directly. */

import { buildLoadgen, legCount, measure } from "../loadgen";
import type { Options } from "../options";
import { type Row, type Summary, type Verdict, didTheWork, faults, spread, summarise } from "../results";
import type { Scenario } from "../scenarios";
import { cluster, withFleet } from "./fleet";
import type { ChannelCost } from "./messages";

/** Keeps the three rows to about a minute. */
const MAX_RUNS = 3;
const SEQUENCES_A_SECOND = 2000;
const ADDED_DELAY_MS = 5;
const SCALE = { nodes: 200, warmup: 5000, few: 10_000, many: 100_000, growth: 2 };
const BRIDGE: Scenario = { id: "cluster", title: "PCMU bridge", call: ["pcmu", "pcmu"], programs: [] };

export interface Finding {
  met: boolean;
  figure: string;
}

export interface ClusterRow {
  id: string;
  /** Its targets, in the order of the findings. */
  titles: string[];
  measure(options: Options): Promise<Finding[]>;
}

async function sequences(options: Options): Promise<Finding[]> {
  const [warmupMs, windowMs] = [1000 * options.warmup, 1000 * options.seconds];
  const rates: number[] = [];
  await withFleet(options, async (fleet) => {
    await fleet.addNodes(1);
    while (rates.length < Math.min(options.runs, MAX_RUNS)) {
      const { perSecond } = await fleet.ask<{ perSecond: number }>({ task: "sequences", warmupMs, windowMs });
      rates.push(perSecond);
    }
  });
  const { median, min, max } = spread(rates);
  const figure = `${median.toFixed(0)} (${min.toFixed(0)}-${max.toFixed(0)})`;
  return [{ met: median >= SEQUENCES_A_SECOND, figure }];
}

async function bridge(options: Options): Promise<Finding[]> {
  const [loadgen, legs] = [buildLoadgen(), legCount(BRIDGE, options.legs)];
  const newRow = (): Row => ({ id: BRIDGE.id, scenario: BRIDGE, program: "rtpmesh", legs, runs: [] });
  const rows = [newRow(), newRow()];
  for (let round = 0; round < Math.min(options.runs, MAX_RUNS); round++) {
    for (const [index, { runs }] of rows.entries()) {
      runs.push(await measure(BRIDGE, cluster(index + 1), loadgen, options));
    }
  }
  const [one, two] = rows.map(summarise) as [Summary, Summary];
  if (!one.delay || !two.delay) return [{ met: false, figure: "no intact audio" }];

  const [p50, p99] = [two.delay.p50 - one.delay.p50, two.delay.p99 - one.delay.p99];
  const figure =
    `${p99.toFixed(2)} ms (${one.delay.p99.toFixed(2)} to ${two.delay.p99.toFixed(2)}); ` +
    `p50 ${p50.toFixed(2)} ms; ${legs} legs, ${faults(one) + faults(two)} faults`;
  return [{ met: Math.max(p50, p99) < ADDED_DELAY_MS && didTheWork(one) && didTheWork(two), figure }];
}

function scale(options: Options): Promise<Finding[]> {
  return withFleet(options, async (fleet) => {
    const hold = (channels: number): Promise<ChannelCost> => fleet.ask({ task: "hold", channels });
    await fleet.addSimulatedNodes(SCALE.nodes);
    // Cold code would make the smaller batch look dear, and so flatter the ratio.
    await hold(SCALE.warmup);
    const [few, many] = [await hold(SCALE.few), await hold(SCALE.many)];
    const growth = (key: keyof ChannelCost, unit: string): Finding => {
      const [from, to] = [few[key], many[key]];
      const figure = `${(to / from).toFixed(2)} (${from.toFixed(0)} to ${to.toFixed(0)} ${unit})`;
      return { met: to <= SCALE.growth * from, figure };
    };
    return [growth("elapsedUs", "µs"), growth("cpuUs", "µs"), growth("heapBytes", "bytes")];
  });
}

export const CLUSTER_ROWS: readonly ClusterRow[] = [
  {
    id: "cluster/sequences",
    titles: ["One server: 2,000 open, mix and close sequences a second"],
    measure: sequences,
  },
  { id: "cluster/trunk", titles: ["A bridge across nodes: p99 delay under 5 ms more"], measure: bridge },
  {
    id: "cluster/scale",
    titles: [
      "200 nodes, 10,000 to 100,000 channels: time a channel at most twice",
      "The same, the server's CPU a channel",
      "The same, the server's heap a channel",
    ],
    measure: scale,
  },
];

/** Without findings, the row's targets are not measured. */
export function verdictsOf({ titles }: ClusterRow, findings: readonly Finding[]): Verdict[] {
  return titles.map((title, index) => {
    const finding = findings[index];
    if (finding === undefined) return { title, outcome: "not measured", figure: "" };
    return { title, outcome: finding.met ? "met" : "missed", figure: finding.figure };
  });
}

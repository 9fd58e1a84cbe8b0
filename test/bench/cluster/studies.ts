/** The cluster's rows. */

import { legCount } from "../loadgen";
import { measure } from "../measure";
import type { Options } from "../options";
import {
  type Row,
  type Summary,
  didTheWork,
  faults,
  percent,
  showSpread,
  spread,
  summarise,
} from "../results";
import { BRIDGE, type Scenario } from "../scenarios";
import type { Finding, Outcome, Study } from "../studies/study";
import { cluster, withFleet } from "./fleet";
import type { ChannelCost } from "./messages";

/** Keeps the three rows to about a minute. */
const MAX_RUNS = 3;
const SEQUENCES_A_SECOND = 2000;
const ADDED_DELAY_MS = 5;
const SCALE = { nodes: 200, warmup: 5000, few: 10_000, many: 100_000, growth: 2 };
const TRUNK: Scenario = { id: "cluster", title: "PCMU bridge", ...BRIDGE, programs: [] };

async function sequences(options: Options): Promise<Outcome> {
  const [warmupMs, windowMs] = [1000 * options.warmup, 1000 * options.seconds];
  const rates: number[] = [];
  await withFleet(options, async (fleet) => {
    await fleet.addNodes(1);
    while (rates.length < Math.min(options.runs, MAX_RUNS)) {
      const { perSecond } = await fleet.ask<{ perSecond: number }>({ task: "sequences", warmupMs, windowMs });
      rates.push(perSecond);
    }
  });
  const rate = spread(rates);
  return { findings: [{ met: rate.median >= SEQUENCES_A_SECOND, figure: showSpread(rate, 0) }], runs: rates };
}

async function bridge(options: Options): Promise<Outcome> {
  const legs = legCount(TRUNK, options.legs);
  const newRow = (): Row => ({ id: TRUNK.id, scenario: TRUNK, program: "rtpmesh", legs, runs: [] });
  const rows = [newRow(), newRow()];
  for (let round = 0; round < Math.min(options.runs, MAX_RUNS); round++) {
    for (const [index, { runs }] of rows.entries()) {
      runs.push(await measure(TRUNK, cluster(index + 1), options));
    }
  }
  const [one, two] = rows.map(summarise) as [Summary, Summary];
  if (!one.delay || !two.delay) return { findings: [{ met: false, figure: "no intact audio" }], runs: rows };

  const [p50, p99] = [two.delay.p50 - one.delay.p50, two.delay.p99 - one.delay.p99];
  const figure =
    `${p99.toFixed(2)} ms (${one.delay.p99.toFixed(2)} to ${two.delay.p99.toFixed(2)}); ` +
    `p50 ${p50.toFixed(2)} ms; ${legs} legs, ${faults(one) + faults(two)} faults; ${percent(two.steal)} stolen`;
  const met = Math.max(p50, p99) < ADDED_DELAY_MS && didTheWork(one) && didTheWork(two);
  return { findings: [{ met, figure }], runs: rows };
}

function scale(options: Options): Promise<Outcome> {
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
    const findings = [growth("elapsedUs", "µs"), growth("cpuUs", "µs"), growth("heapBytes", "bytes")];
    return { findings, runs: { few, many } };
  });
}

export const CLUSTER_STUDIES: readonly Study[] = [
  {
    ids: ["cluster/sequences"],
    titles: ["One server: 2,000 open, mix and close sequences a second"],
    measure: sequences,
  },
  { ids: ["cluster/trunk"], titles: ["A bridge across nodes: p99 delay under 5 ms more"], measure: bridge },
  {
    ids: ["cluster/scale"],
    titles: [
      "200 nodes, 10,000 to 100,000 channels: time a channel at most twice",
      "The same, the server's CPU a channel",
      "The same, the server's heap a channel",
    ],
    measure: scale,
  },
];

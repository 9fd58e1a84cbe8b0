/**
 * `npm run bench`: CPU per packet, delivery and delay of rtpmesh, rtpengine and a bare relay,
 * and the cluster's targets.
 */

import { writeFileSync } from "node:fs";
import { constants } from "node:os";

import { CLUSTER_ROWS, verdictsOf } from "./cluster/rows";
import { buildLoadgen, legCount, measure } from "./loadgen";
import { type Options, USAGE, parseOptions } from "./options";
import { PROGRAMS } from "./programs";
import { machine, render } from "./report";
import { type Row, type Verdict, judge, summarise } from "./results";
import { SCENARIOS, type Scenario, TARGETS } from "./scenarios";

const ALL_ROWS = SCENARIOS.flatMap((scenario: Scenario) =>
  scenario.programs.map((program) => ({ id: `${scenario.id}/${program}`, scenario, program })),
);
const ALL_IDS = [...ALL_ROWS, ...CLUSTER_ROWS].map(({ id }) => id);

function describe(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

function chooseRows(options: Options): Row[] {
  const chosen = ALL_ROWS.filter(({ id }) => options.rows.test(id));
  return chosen.map((row) => {
    const problem = PROGRAMS[row.program].unavailable?.();
    if (problem !== undefined) console.error(`Skipping ${row.id}: ${problem}`);
    return { ...row, legs: legCount(row.scenario, options.legs), runs: [], problem };
  });
}

/** Each round takes every row once, so a machine that drifts affects all programs alike. */
async function measureRows(rows: readonly Row[], options: Options): Promise<void> {
  if (rows.length === 0) return;
  const loadgen = buildLoadgen();
  for (let round = 1; round <= options.runs; round++) {
    for (const row of rows.filter(({ problem }) => problem === undefined)) {
      const label = `[${round}/${options.runs}] ${row.id}`;
      try {
        const run = await measure(row.scenario, PROGRAMS[row.program], loadgen, options);
        row.runs.push(run);
        console.error(`${label}: ${(run.cpuus / run.audio.packets).toFixed(1)} µs`);
      } catch (error) {
        row.problem = describe(error);
        process.exitCode = 1;
        console.error(`${label}: ${row.problem}`);
      }
    }
  }
}

async function measureCluster(options: Options): Promise<Verdict[]> {
  const verdicts: Verdict[] = [];
  for (const row of CLUSTER_ROWS) {
    const findings = [];
    try {
      if (options.rows.test(row.id)) findings.push(...(await row.measure(options)));
      for (const { figure } of findings) console.error(`${row.id}: ${figure}`);
    } catch (error) {
      process.exitCode = 1;
      console.error(`${row.id}: ${describe(error)}`);
    }
    verdicts.push(...verdictsOf(row, findings));
  }
  return verdicts;
}

async function main(): Promise<void> {
  const options = parseOptions(process.argv.slice(2));
  if (options === "help") return console.log(USAGE);
  if (options === "list") return console.log(ALL_IDS.join("\n"));
  if (!ALL_IDS.some((id) => options.rows.test(id))) {
    throw new Error(`no row matches ${options.rows.source}; see --list`);
  }

  const rows = chooseRows(options);
  await measureRows(rows, options);
  const targets = [...TARGETS.map((target) => judge(target, rows)), ...(await measureCluster(options))];
  console.log(`\n${render(rows, targets, options)}`);

  if (options.json !== undefined) {
    const { seconds, warmup } = options;
    const figures = rows.map((row) => ({ ...row, summary: summarise(row) }));
    const document = { machine: machine(), seconds, warmup, rows: figures, targets };
    writeFileSync(options.json, `${JSON.stringify(document, undefined, 2)}\n`);
  }
}

// A signal's default action would skip the exit handler that ends the children.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}

main().catch((error: unknown) => {
  console.error(`bench: ${describe(error)}`);
  process.exitCode = 1;
});

/** `npm run bench`: measures rtpmesh, rtpengine and a bare relay, and judges the figures by the targets. */

import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { constants } from "node:os";
import path from "node:path";

import { chart } from "./chart";
import { legCount, loadgen } from "./loadgen";
import { measure } from "./measure";
import { type Options, USAGE, parseOptions } from "./options";
import { PROGRAMS } from "./programs";
import { machine, render } from "./report";
import { type Row, type Verdict, faults, percent, summarise } from "./results";
import { SCENARIOS, type Scenario } from "./scenarios";
import { watchSteal } from "./steal";
import { STUDIES } from "./studies";
import { type Outcome, type Study, verdictsOf } from "./studies/study";
import { judgeAll } from "./targets";

const ALL_ROWS = SCENARIOS.flatMap((scenario: Scenario) =>
  scenario.programs.map((program) => ({ id: `${scenario.id}/${program}`, scenario, program })),
);
const ALL_IDS = [...ALL_ROWS.map(({ id }) => id), ...STUDIES.flatMap(({ ids }) => ids)];

function describe(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

function secondsSince(start: number): number {
  return Math.round((performance.now() - start) / 1000);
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
  for (let round = 1; round <= options.runs; round++) {
    for (const row of rows.filter(({ problem }) => problem === undefined)) {
      const label = `[${round}/${options.runs}] ${row.id}`;
      try {
        const run = await measure(row.scenario, PROGRAMS[row.program], options);
        row.runs.push(run);
        const cost = (run.cpuus / run.audio.packets).toFixed(1);
        console.error(`${label}: ${cost} µs, ${faults(run.audio)} faults, ${percent(run.steal)} stolen`);
      } catch (error) {
        row.problem = describe(error);
        process.exitCode = 1;
        console.error(`${label}: ${row.problem}`);
      }
    }
  }
}

interface Studied extends Outcome {
  ids: string[];
  steal?: number;
  elapsedSeconds?: number;
  verdicts: Verdict[];
}

async function conduct(study: Study, options: Options): Promise<Studied> {
  const { ids } = study;
  const skipped = { ids, findings: [], verdicts: verdictsOf(study, []) };
  if (!ids.some((id) => options.rows.test(id))) return skipped;
  try {
    const [watch, start] = [watchSteal(options), performance.now()];
    const outcome = await study.measure(options);
    const steal = watch();
    // A figure that has a closer measure of its own keeps that one.
    const findings = outcome.findings.map(({ met, figure }) => ({
      met,
      figure: figure === "" || figure.includes("stolen") ? figure : `${figure}; ${percent(steal)} stolen`,
    }));
    for (const { figure } of findings) if (figure !== "") console.error(`${ids.join(", ")}: ${figure}`);
    return {
      ids,
      ...outcome,
      steal,
      elapsedSeconds: secondsSince(start),
      verdicts: verdictsOf(study, findings),
    };
  } catch (error) {
    process.exitCode = 1;
    console.error(`${ids.join(", ")}: ${describe(error)}`);
    return skipped;
  }
}

function checkChoice(options: Options): void {
  const chosen = ALL_IDS.filter((id) => options.rows.test(id));
  if (chosen.length === 0) throw new Error(`no row matches ${options.rows.source}; see --list`);
  if (!options.hold) return;
  if (chosen.length > 1) throw new Error(`--hold needs --rows to match one row, not ${chosen.join(", ")}`);
  if (STUDIES.some(({ ids, holds }) => !holds && ids.includes(chosen[0]!))) {
    throw new Error(`${chosen[0]} has no steady load to hold; for many legs, hold a bridge row with --legs`);
  }
}

function save(file: string, content: string): void {
  mkdirSync(path.dirname(file), { recursive: true });
  writeFileSync(file, content);
  console.error(`Wrote ${file}`);
}

async function measureAll(options: Options): Promise<Row[]> {
  checkChoice(options);
  loadgen();
  const start = performance.now();
  const rows = chooseRows(options);
  await measureRows(rows, options);
  const studies: Studied[] = [];
  for (const study of STUDIES) studies.push(await conduct(study, options));
  const targets = [...judgeAll(rows), ...studies.flatMap(({ verdicts }) => verdicts)];
  console.log(`\n${render(rows, targets, options)}\n`);

  const document = {
    machine: machine(),
    seconds: options.seconds,
    warmup: options.warmup,
    elapsedSeconds: secondsSince(start),
    rows: rows.map((row) => ({ ...row, summary: summarise(row) })),
    studies: studies.flatMap(({ findings, verdicts, ...study }) => (study.runs === undefined ? [] : study)),
    targets,
  };
  save(options.json, `${JSON.stringify(document, undefined, 2)}\n`);
  return rows;
}

async function main(): Promise<void> {
  const options = parseOptions(process.argv.slice(2));
  if (options === "help") return console.log(USAGE);
  if (options === "list") return console.log(ALL_IDS.join("\n"));

  const rows =
    options.from === undefined
      ? await measureAll(options)
      : (JSON.parse(readFileSync(options.from, "utf8")) as { rows: Row[] }).rows;
  if (options.chart !== undefined) save(options.chart, chart(rows));
}

// A signal's default action would skip the exit handler that ends the children.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"] as const) {
  process.on(signal, () => process.exit(128 + constants.signals[signal]));
}

main().catch((error: unknown) => {
  console.error(`bench: ${describe(error)}`);
  process.exitCode = 1;
});

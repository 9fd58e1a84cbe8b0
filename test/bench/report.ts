/** The results as Markdown, which reads well in a terminal and pastes into the docs. */

import os from "node:os";

import type { Options } from "./options";
import { type Row, type Verdict, summarise } from "./results";

/** A generator that sends later than this bunches packets, which flatters CPU and worsens delay. */
const LATENESS_WARNING_MS = 2;

export function machine(): string {
  const cpus = os.cpus();
  const model = cpus[0]?.model ?? os.arch();
  return `${model}, ${cpus.length} cores, Linux ${os.release()}, Node ${process.version}`;
}

function table(header: string[], body: string[][]): string {
  const all = [header, ...body];
  const widths = header.map((_, column) => Math.max(...all.map((row) => row[column]?.length ?? 0)));
  const line = (cells: string[]): string =>
    `| ${widths.map((width, column) => (cells[column] ?? "").padEnd(width)).join(" | ")} |`;
  return [header, widths.map((width) => "-".repeat(width)), ...body].map(line).join("\n");
}

function cells(row: Row, rows: readonly Row[]): string[] {
  const summary = summarise(row);
  if (!summary) return [row.scenario.title, row.program, String(row.legs), "not measured"];

  const { cpu, delay, packets, lost, garbled, surplus } = summary;
  const rival = summarise(rows.find(({ id }) => id === `${row.scenario.id}/rtpengine`));
  return [
    row.scenario.title,
    `${row.program.replace(/-.*/, "")} (${row.runs[0]?.detail ?? ""})`,
    String(row.legs),
    `${cpu.median.toFixed(1)} (${cpu.min.toFixed(1)}-${cpu.max.toFixed(1)})`,
    rival ? (cpu.median / rival.cpu.median).toFixed(2) : "",
    // Rounded down, so that 100% means all.
    `${(Math.floor((1e5 * (packets - lost)) / packets) / 1e3).toFixed(3)}%`,
    `${lost} / ${garbled} / ${surplus}`,
    delay ? [delay.p50, delay.p99, delay.max].map((ms) => ms.toFixed(2)).join(" / ") : "none",
  ];
}

function notes(rows: readonly Row[]): string[] {
  const problems = rows.flatMap((row) => (row.problem === undefined ? [] : `${row.id}: ${row.problem}`));
  const runs = rows.flatMap((row) => row.runs);
  const late = runs.filter((run) => run.lateness.p99 > LATENESS_WARNING_MS).length;
  if (late > 0) {
    problems.push(
      `The generator fell behind (p99 over ${LATENESS_WARNING_MS} ms) in ${late} of ${runs.length} runs: ` +
        "the machine is busy, or there are too many legs for it.",
    );
  }
  return problems;
}

export function render(rows: readonly Row[], verdicts: readonly Verdict[], options: Options): string {
  const header = ["Work", "Program", "Legs", "µs CPU/packet", "vs rtpengine", "Delivered"];
  header.push("Lost/garbled/surplus", "Delay ms p50/p99/max");

  return [
    `${machine()}\nMedians of ${options.runs} × ${options.seconds} s, with the range; counts are totals. ` +
      "A leg or member is 50 packets/s.",
    ...(rows.length > 0
      ? [
          table(
            header,
            rows.map((row) => cells(row, rows)),
          ),
        ]
      : []),
    table(
      ["Target", "Result", "Figure"],
      verdicts.map(({ title, outcome, figure }) => [title, outcome, figure]),
    ),
    ...notes(rows),
  ].join("\n\n");
}

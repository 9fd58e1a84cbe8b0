/** The results as Markdown, which reads well in a terminal and pastes into the docs. */

import os from "node:os";

import type { Options } from "./options";
import { type Row, type Verdict, percent, ratioOf, showSpread, summarise } from "./results";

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
    showSpread(cpu, 1),
    rival ? ratioOf(rival, summary).median.toFixed(2) : "",
    // Rounded down, so that 100% means all.
    `${(Math.floor((1e5 * (packets - lost)) / packets) / 1e3).toFixed(3)}%`,
    `${lost} / ${garbled} / ${surplus}`,
    delay ? [delay.p50, delay.p99, delay.max].map((ms) => ms.toFixed(2)).join(" / ") : "",
    percent(summary.steal),
  ];
}

function notes(rows: readonly Row[]): string[] {
  const lines = rows.flatMap((row) => (row.problem === undefined ? [] : `${row.id}: ${row.problem}`));
  for (const row of rows) {
    const opus = summarise(row)?.opus;
    if (opus === undefined) continue;
    const [stereo, fec, celt] = [opus.stereo, opus.fec, opus.celt].map((share) => percent(share, 0));
    lines.push(
      `${row.id} sent ${(opus.bitrate / 1000).toFixed(1)} kb/s; of its packets ${stereo} were stereo, ` +
        `${fec} had FEC and ${celt} were CELT alone.`,
    );
  }
  const runs = rows.flatMap((row) => row.runs);
  const late = runs.filter((run) => run.lateness.p99 > LATENESS_WARNING_MS).length;
  if (late > 0) {
    lines.push(
      `The generator fell behind (p99 over ${LATENESS_WARNING_MS} ms) in ${late} of ${runs.length} runs: ` +
        "the machine is busy, or there are too many legs for it.",
    );
  }
  return lines;
}

export function render(rows: readonly Row[], verdicts: readonly Verdict[], options: Options): string {
  const header = ["Work", "Program", "Legs", "µs CPU/packet", "× rtpengine", "Delivered"];
  header.push("Lost/garbled/surplus", "Delay ms p50/p99/max", "Stolen");
  const shown = verdicts.filter(
    ({ outcome, figure }) => options.everyRow || outcome !== "not measured" || figure,
  );

  return [
    `${machine()}\nMedians of ${options.runs} × ${options.seconds} s, with the range; counts are totals. ` +
      "A leg or member is 50 packets/s.\n" +
      "× rtpengine compares packets a CPU second. Stolen is the share of the cores' time that the host took.",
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
      shown.map(({ title, outcome, figure }) => [title, outcome, figure]),
    ),
    ...notes(rows),
  ].join("\n\n");
}

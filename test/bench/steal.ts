/** The time for which a virtual machine's host ran something else on our cores. It shows as delay. */

import { readFileSync } from "node:fs";

import type { Options } from "./options";

/** The columns of /proc/stat up to steal. Guest time, which follows, is already in the first two. */
const COLUMNS = 8;

function ticks(cores: readonly number[]): { stolen: number; all: number } {
  const lines = readFileSync("/proc/stat", "utf8").split("\n");
  const sum = { stolen: 0, all: 0 };
  for (const [name, ...columns] of lines.map((line) => line.split(" "))) {
    if (!cores.some((core) => name === `cpu${core}`)) continue;
    const counts = columns.slice(0, COLUMNS).map(Number);
    sum.stolen += counts.at(-1) ?? 0;
    sum.all += counts.reduce((total, count) => total + count, 0);
  }
  return sum;
}

/** The function returned gives the share of the two cores' time that has been stolen since this call. */
export function watchSteal({ generatorCore, programCore }: Options): () => number {
  const cores = [generatorCore, programCore];
  const before = ticks(cores);
  return () => {
    const now = ticks(cores);
    return (now.stolen - before.stolen) / Math.max(1, now.all - before.all);
  };
}

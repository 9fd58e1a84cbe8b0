import { parseArgs } from "node:util";

import { allowedCores } from "./child";

export const USAGE = `Usage: npm run bench -- [options]

  --legs N       legs, each sending 50 packets/s, rounded to whole calls (300)
  --runs N       runs of each row (5); cluster rows take at most 3, and cluster/scale 1
  --seconds S    the measured window of a run, at least 1 (3)
  --warmup S     load before the window, at least 0.4 (1)
  --rows REGEX   only rows whose name matches, such as "^bridge/" or "g722|conference"
  --cores G,P    the generator's core and the program's (the first and last available)
  --json FILE    also write every figure of every run to FILE
  --list         print the row names
  --help

The exit status is 1 if a run fails. A missed target or a missing rtpengine does not change it.`;

export interface Options {
  legs: number;
  runs: number;
  seconds: number;
  warmup: number;
  rows: RegExp;
  generatorCore: number;
  programCore: number;
  json: string | undefined;
}

export function parseOptions(args: string[]): Options | "help" | "list" {
  const { values } = parseArgs({
    args,
    options: {
      legs: { type: "string", default: "300" },
      runs: { type: "string", default: "5" },
      seconds: { type: "string", default: "3" },
      warmup: { type: "string", default: "1" },
      rows: { type: "string", default: "" },
      cores: { type: "string" },
      json: { type: "string" },
      list: { type: "boolean" },
      help: { type: "boolean" },
    },
  });
  if (values.help) return "help";
  if (values.list) return "list";
  if (process.platform !== "linux") throw new Error("the benchmark needs Linux");

  const number = (name: "legs" | "runs" | "seconds" | "warmup", least: number): number => {
    const value = Number(values[name]);
    if (!Number.isFinite(value) || value < least) throw new Error(`--${name} must be at least ${least}`);
    return value;
  };
  return {
    legs: Math.round(number("legs", 2)),
    runs: Math.round(number("runs", 1)),
    seconds: number("seconds", 1),
    warmup: number("warmup", 0.4),
    rows: new RegExp(values.rows),
    ...chooseCores(values.cores),
    json: values.json,
  };
}

function chooseCores(flag: string | undefined): Pick<Options, "generatorCore" | "programCore"> {
  const allowed = allowedCores();
  const [generatorCore = -1, programCore = -1] = flag?.split(",").map(Number) ?? [allowed[0], allowed.at(-1)];
  if (generatorCore === programCore || !allowed.includes(generatorCore) || !allowed.includes(programCore)) {
    throw new Error(`the benchmark needs two different cores; available: ${allowed.join(", ")}`);
  }
  return { generatorCore, programCore };
}

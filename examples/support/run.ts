import { setTimeout as sleep } from "node:timers/promises";

import { projectrtp, type RunOptions } from "rtpmesh";

const GIVE_UP_MS = 30_000;

export function say(who: string, what: string): void {
  console.log(`  ${who.padEnd(6)} ${what}`);
}

/** Waits for something that raises no event, such as audio reaching a phone. */
export async function until(condition: () => boolean | Promise<boolean>): Promise<void> {
  while (!(await condition())) await sleep(10);
}

function fail(error: unknown): never {
  console.error("The example failed:", error);
  process.exit(1);
}

/** The environment may choose the ports and the back end: EXAMPLE_PORTS=20000-20100 EXAMPLE_IO=portable. */
export function engineOptions(): RunOptions {
  const [start, end] = process.env.EXAMPLE_PORTS?.split("-").map(Number) ?? [];
  return { bind: "127.0.0.1", ports: { start, end }, io: process.env.EXAMPLE_IO as RunOptions["io"] };
}

/** Runs an example, with an engine unless it has nodes. One that fails a check, or hangs, exits non-zero. */
export function runExample(example: () => Promise<void>, { engine = true } = {}): void {
  const watchdog = setTimeout(fail, GIVE_UP_MS, `it did not finish in ${GIVE_UP_MS / 1000} s`);
  if (engine) projectrtp.run(engineOptions());
  example()
    .then(() => projectrtp.shutdown())
    .then(() => {
      watchdog.unref();
      console.log("\nEvery check passed.");
    }, fail);
}

// How a program ends, and with what code.

import { constants } from "node:os";

export const EXIT_FAILURE = 1;
export const EXIT_USAGE = 2;
/** How long a finished program lets its sockets flush. */
const FLUSH_MS = 2000;

/** The settings are wrong, so starting again with the same ones will not help. */
export class UsageError extends Error {}

export function describe(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  return error.cause === undefined ? error.message : `${error.message}: ${describe(error.cause)}`;
}

export function runProgram(main: () => Promise<unknown>): void {
  main().then(
    () => setTimeout(() => process.exit(), FLUSH_MS).unref(),
    (error: unknown) => {
      console.error(`error: ${describe(error)}`);
      process.exit(error instanceof UsageError ? EXIT_USAGE : EXIT_FAILURE);
    },
  );
}

/** Resolves with the first SIGTERM or SIGINT. A second ends the process at once. */
export function stopRequested(): Promise<string> {
  let requested = false;
  return new Promise((resolve) => {
    for (const signal of ["SIGTERM", "SIGINT"] as const) {
      process.on(signal, () => {
        // Not left to the default action, which a container's first process does not have.
        if (requested) process.exit(128 + constants.signals[signal]);
        requested = true;
        resolve(signal);
      });
    }
  });
}

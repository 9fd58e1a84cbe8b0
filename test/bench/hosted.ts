/** The child's side of `Child.request`: answers each line of JSON, and exits when input closes. */

import { createInterface } from "node:readline";

export function fail(error: unknown): never {
  console.error(String(error));
  process.exit(1);
}

export function collectGarbage(): void {
  if (globalThis.gc === undefined) throw new Error("the process needs --expose-gc");
  globalThis.gc();
}

export function serve<Request>(answer: (request: Request) => Promise<object>): void {
  createInterface({ input: process.stdin })
    .on("line", (line) => {
      answer(JSON.parse(line) as Request).then((reply) => console.log(JSON.stringify(reply)), fail);
    })
    .once("close", () => process.exit(0));
}

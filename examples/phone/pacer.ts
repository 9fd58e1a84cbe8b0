import { setTimeout as sleep } from "node:timers/promises";

/** Waits for absolute deadlines, so one late timer does not delay all that follow as `setInterval` would. */
export class Pacer {
  #deadline = performance.now();

  /** Resolves `ms` after the previous deadline: at once, if that has passed. */
  async wait(ms: number): Promise<void> {
    this.#deadline += ms;
    const remaining = this.#deadline - performance.now();
    if (remaining > 0) await sleep(Math.ceil(remaining));
  }
}

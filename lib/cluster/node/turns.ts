/** A step calls `done` when the next may start. */
export type Step = (done: () => void) => void;

/** Runs steps one after another. One that finishes at once costs no turn of the event loop. */
export class Turns {
  #waiting: Step[] = [];
  #busy = false;

  /** The steps that have not finished. */
  get length(): number {
    return this.#waiting.length + Number(this.#busy);
  }

  run(step: Step): void {
    this.#waiting.push(step);
    if (!this.#busy) this.#advance();
  }

  #advance(): void {
    for (let step; (step = this.#waiting.shift()) !== undefined;) {
      let returned = false;
      this.#busy = true;
      step(() => {
        this.#busy = false;
        if (returned) this.#advance();
      });
      returned = true;
      if (this.#busy) return;
    }
  }
}

/** Runs a step when its turn has come in every one of the queues, and holds them all until it is done. */
export function together(queues: readonly Turns[], step: Step): void {
  const [distinct, held] = [new Set(queues), [] as (() => void)[]];
  if (distinct.size === 0) return step(() => undefined);
  for (const queue of distinct) {
    queue.run((done) => {
      if (held.push(done) === distinct.size) step(() => held.forEach((release) => release()));
    });
  }
}

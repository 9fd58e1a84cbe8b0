/** One lane's frames, kept until the peer acknowledges them. Counts run from the start of the session. */
export class Outbox {
  /** The bytes of all that is kept, and of the part that has been written to the current link. */
  bytes = 0;
  bytesInFlight = 0;

  #frames: Buffer[] = [];
  /** The count of `#frames[0]`. */
  #base = 0;
  #acknowledged = 0;
  #written = 0;

  add(frame: Buffer): void {
    this.#frames.push(frame);
    this.bytes += frame.length;
  }

  /** The next frame that the current link has not had. */
  take(): Buffer | undefined {
    const frame = this.#frames[this.#written - this.#base];
    if (frame !== undefined) {
      this.#written += 1;
      this.bytesInFlight += frame.length;
    }
    return frame;
  }

  acknowledge(count: unknown): void {
    if (
      typeof count !== "number" ||
      !Number.isInteger(count) ||
      count < this.#acknowledged ||
      count > this.#written
    ) {
      throw new Error("the peer acknowledged what it was not sent");
    }
    for (; this.#acknowledged < count; this.#acknowledged++) {
      const length = this.#frames[this.#acknowledged - this.#base]?.length ?? 0;
      this.bytes -= length;
      this.bytesInFlight -= length;
    }
    if (2 * (count - this.#base) >= this.#frames.length) {
      this.#frames = this.#frames.slice(count - this.#base);
      this.#base = count;
    }
  }

  /** Starts again, for a new link, from the first frame that was not acknowledged. */
  rewind(): void {
    this.#written = this.#acknowledged;
    this.bytesInFlight = 0;
  }

  unacknowledged(): Buffer[] {
    return this.#frames.slice(this.#acknowledged - this.#base);
  }
}

// The adaptive half of one G.722 sub-band, which encoder and decoder run in step. Names in capitals are
// the blocks of ITU-T G.722 section 6.2.

/** 2^(i/32), scaled by 2048. */
const ANTILOG = Array.from({ length: 32 }, (_, i) => Math.round(2048 * 2 ** (i / 32)));

export function clamp(value: number, low: number, high: number): number {
  return Math.min(Math.max(value, low), high);
}

export function saturate(value: number): number {
  return clamp(value, -32768, 32767);
}

/** Multiplies by a fraction of 32768. */
function scale(value: number, fraction: number): number {
  return (value * fraction) >> 15;
}

/** Zero counts as positive. */
function agreement(a: number, b: number): 1 | -1 {
  return a < 0 === b < 0 ? 1 : -1;
}

export class Band {
  /** The expected value of the next sample. */
  prediction = 0;
  /** The step size of the quantiser. */
  step = 0;

  readonly #maxLogStep: number;
  readonly #stepShift: number;
  #logStep = 0;
  #zeroPrediction = 0;
  readonly #zeros = Array.from({ length: 6 }, () => ({ weight: 0, difference: 0 }));
  #pole1 = 0;
  #pole2 = 0;
  #partial1 = 0;
  #partial2 = 0;
  #reconstructed = 0;

  constructor(kind: "low" | "high") {
    this.#maxLogStep = kind === "low" ? 18432 : 22528;
    this.#stepShift = kind === "low" ? 8 : 10;
    this.#adaptStep(0);
  }

  /** INVQAL, INVQAH: the difference from the prediction that a quantiser level stands for. */
  difference(level: number): number {
    return scale(this.step, level);
  }

  /** Learns from the level just coded. */
  adapt(level: number, logStepChange: number): void {
    const difference = this.difference(level);
    const reconstructed = saturate(this.prediction + difference);
    this.#adaptStep(logStepChange);
    this.#adaptPoles(saturate(this.#zeroPrediction + difference));
    this.#adaptZeros(difference);

    // FILTEP, PREDIC
    const polePrediction =
      scale(saturate(2 * reconstructed), this.#pole1) + scale(saturate(2 * this.#reconstructed), this.#pole2);
    this.prediction = saturate(saturate(polePrediction) + this.#zeroPrediction);
    this.#reconstructed = reconstructed;
  }

  /** LOGSCL, SCALEL and their high-band twins. */
  #adaptStep(change: number): void {
    this.#logStep = clamp(scale(this.#logStep, 32512) + change, 0, this.#maxLogStep);
    const mantissa = ANTILOG[(this.#logStep >> 6) & 31] ?? 0;
    this.step = ((mantissa << (this.#logStep >> 11)) >> this.#stepShift) << 2;
  }

  /** UPPOL2, UPPOL1 */
  #adaptPoles(partial: number): void {
    const with1 = agreement(partial, this.#partial1);
    const with2 = agreement(partial, this.#partial2);
    const pull = saturate(-with1 * saturate(4 * this.#pole1)) >> 7;
    this.#pole2 = clamp(pull + 128 * with2 + scale(this.#pole2, 32512), -12288, 12288);
    const limit = 15360 - this.#pole2;
    this.#pole1 = clamp(192 * with1 + scale(this.#pole1, 32640), -limit, limit);
    this.#partial2 = this.#partial1;
    this.#partial1 = partial;
  }

  /** UPZERO, DELAYA, FILTEZ */
  #adaptZeros(difference: number): void {
    const gain = difference === 0 ? 0 : 128;
    let newer = difference;
    let sum = 0;
    for (const zero of this.#zeros) {
      const older = zero.difference;
      zero.weight = saturate(gain * agreement(difference, older) + scale(zero.weight, 32640));
      zero.difference = newer;
      sum += scale(saturate(2 * newer), zero.weight);
      newer = older;
    }
    this.#zeroPrediction = saturate(sum);
  }
}

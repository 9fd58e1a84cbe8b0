// ITU-T G.722 at 64 kbit/s. A filter splits 16 kHz audio into two bands; each byte holds 2 bits for the
// high band and 6 for the low.

import { Band, clamp, saturate } from "./g722-band";

const HALF_FILTER = [3, -11, -11, 53, 12, -156, 32, 362, -210, -805, 951, 3876];
const FILTER = [...HALF_FILTER, ...[...HALF_FILTER].reverse()];

/** The upper bound of each low-band interval but the last, in 4096ths of the step. */
const LOW_BOUNDS = [
  35, 72, 110, 150, 190, 233, 276, 323, 370, 422, 473, 530, 587, 650, 714, 786, 858, 940, 1023, 1121, 1219,
  1339, 1458, 1612, 1765, 1980, 2195, 2557, 2919,
];
const HIGH_BOUND = 564;

const LARGE_LEVELS = [
  24808, 21904, 19008, 16704, 14984, 13512, 12280, 11192, 10232, 9360, 8576, 7856, 7192, 6576, 6000, 5456,
  4944, 4464, 4008, 3576, 3168, 2776, 2400, 2032, 1688, 1360, 1040, 728,
];
/** By 6-bit code. */
const LOW_LEVELS = [
  ...[-136, -136, -136, -136],
  ...LARGE_LEVELS.map((level) => -level),
  ...LARGE_LEVELS,
  ...[432, 136, -432, -136],
];
/** By the top 4 bits of the code: only those drive adaptation, so a link may steal the other two. */
const COARSE_LOW_LEVELS = [
  0, -20456, -12896, -8968, -6288, -4240, -2584, -1200, 20456, 12896, 8968, 6288, 4240, 2584, 1200, 0,
];
const LOW_STEP_CHANGES = [-60, 3042, 1198, 538, 334, 172, 58, -30, 3042, 1198, 538, 334, 172, 58, -30, -60];
const HIGH_LEVELS = [-7408, -1616, 7408, 1616];
const HIGH_STEP_CHANGES = [798, -214, 798, -214];

function at(table: ArrayLike<number>, index: number): number {
  return table[index] ?? 0;
}

/** The quadrature mirror filter, which both splits and joins the bands. */
class MirrorFilter {
  readonly #history = new Int32Array(FILTER.length);

  /** Takes two values and gives the sums over the even and the odd taps. */
  push(first: number, second: number): [even: number, odd: number] {
    this.#history.copyWithin(0, 2);
    this.#history[FILTER.length - 2] = first;
    this.#history[FILTER.length - 1] = second;
    let even = 0;
    let odd = 0;
    for (let tap = 0; tap < FILTER.length; tap += 2) {
      even += at(this.#history, tap) * at(FILTER, tap);
      odd += at(this.#history, tap + 1) * at(FILTER, tap + 1);
    }
    return [even, odd];
  }
}

function quantiseLow(sample: number, band: Band): number {
  const error = saturate(sample - band.prediction);
  const magnitude = error < 0 ? ~error : error;
  const found = LOW_BOUNDS.findIndex((bound) => magnitude < (bound * band.step) >> 12);
  const interval = found < 0 ? LOW_BOUNDS.length : found;
  if (error >= 0) return 61 - interval;
  return interval < 2 ? 63 - interval : 33 - interval;
}

function quantiseHigh(sample: number, band: Band): number {
  const error = saturate(sample - band.prediction);
  const magnitude = error < 0 ? ~error : error;
  return (error < 0 ? 0 : 2) | (magnitude < (HIGH_BOUND * band.step) >> 12 ? 1 : 0);
}

function adapt(low: Band, high: Band, code: number): void {
  const coarse = (code >> 2) & 0x0f;
  low.adapt(at(COARSE_LOW_LEVELS, coarse), at(LOW_STEP_CHANGES, coarse));
  high.adapt(at(HIGH_LEVELS, code >> 6), at(HIGH_STEP_CHANGES, code >> 6));
}

function reconstruct(band: Band, level: number): number {
  return clamp(band.prediction + band.difference(level), -16384, 16383);
}

export class G722Encoder {
  readonly #filter = new MirrorFilter();
  readonly #low = new Band("low");
  readonly #high = new Band("high");

  encode(samples: Int16Array): Buffer {
    const codes = Buffer.alloc(samples.length >> 1);
    for (let i = 0; i < codes.length; i++) {
      const [even, odd] = this.#filter.push(at(samples, 2 * i), at(samples, 2 * i + 1));
      const high = quantiseHigh((odd - even) >> 14, this.#high);
      const code = (high << 6) | quantiseLow((odd + even) >> 14, this.#low);
      adapt(this.#low, this.#high, code);
      codes[i] = code;
    }
    return codes;
  }
}

export class G722Decoder {
  readonly #filter = new MirrorFilter();
  readonly #low = new Band("low");
  readonly #high = new Band("high");

  decode(codes: Uint8Array): Int16Array {
    const samples = new Int16Array(2 * codes.length);
    codes.forEach((code, i) => {
      const low = reconstruct(this.#low, at(LOW_LEVELS, code & 0x3f));
      const high = reconstruct(this.#high, at(HIGH_LEVELS, code >> 6));
      adapt(this.#low, this.#high, code);
      const [even, odd] = this.#filter.push(low + high, low - high);
      samples[2 * i] = saturate(odd >> 11);
      samples[2 * i + 1] = saturate(even >> 11);
    });
    return samples;
  }
}

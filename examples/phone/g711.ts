// ITU-T G.711. A code is a sign, a 3-bit segment and a 4-bit step; each segment has twice the step size
// of the one before.

const MU_LAW_BIAS = 0x84;
/** A-law inverts every other bit on the wire. */
const A_LAW_INVERSION = 0x55;

function segmentOf(magnitude: number): number {
  return Math.max(0, 24 - Math.clz32(magnitude));
}

export function encodeMuLaw(sample: number): number {
  const biased = Math.min(Math.abs(sample) + MU_LAW_BIAS, 0x7fff);
  const segment = segmentOf(biased);
  const step = (biased >> (segment + 3)) & 0x0f;
  return ~((sample < 0 ? 0x80 : 0) | (segment << 4) | step) & 0xff;
}

export function decodeMuLaw(code: number): number {
  const bits = ~code;
  const biased = (((bits & 0x0f) << 3) + MU_LAW_BIAS) << ((bits >> 4) & 7);
  return bits & 0x80 ? MU_LAW_BIAS - biased : biased - MU_LAW_BIAS;
}

export function encodeALaw(sample: number): number {
  const magnitude = sample < 0 ? ~sample : sample;
  const segment = segmentOf(magnitude);
  const step = (magnitude >> (Math.max(segment, 1) + 3)) & 0x0f;
  return ((sample < 0 ? 0 : 0x80) | (segment << 4) | step) ^ A_LAW_INVERSION;
}

export function decodeALaw(code: number): number {
  const bits = code ^ A_LAW_INVERSION;
  const segment = (bits >> 4) & 7;
  const middleOfStep = ((bits & 0x0f) << 4) + 8;
  const magnitude = segment === 0 ? middleOfStep : (middleOfStep + 0x100) << (segment - 1);
  return bits & 0x80 ? magnitude : -magnitude;
}

// Estimates how a call sounds, by the E-model of ITU-T G.107 on its narrowband scale.

import type { Quality } from "./types.js";

/** The rating with every default of G.107. */
const BEST_RATING = 93.2;
/** A packet time at the sender, and the least that a jitter buffer holds. */
const FIXED_DELAY_MS = 40;
/** A codec's impairment and its robustness to loss. G.113 gives G.711's; wideband codecs are rated no lower. */
const G711 = { impairment: 0, robustness: 25.1 };
const ILBC = { impairment: 11, robustness: 32 };

/** `loss` is a share. An unknown round trip counts as none. */
export function quality(codec: string, loss: number, jitterms: number, rttms: number | null): Quality {
  const { impairment, robustness } = codec.startsWith("ilbc") ? ILBC : G711;
  const [percent, delay] = [100 * loss, FIXED_DELAY_MS + 2 * jitterms + (rttms ?? 0) / 2];
  // Cole and Rosenbluth's fit to the model's delay impairment.
  const forDelay = 0.024 * delay + 0.11 * Math.max(0, delay - 177.3);
  const forLoss = impairment + ((95 - impairment) * percent) / (percent + robustness);
  return { loss, jitterms, mos: Math.max(1, score(Math.max(0, BEST_RATING - forDelay - forLoss))) };
}

/** From a rating of 0 to 100. */
export function score(rating: number): number {
  return 1 + 0.035 * rating + 0.000007 * rating * (rating - 60) * (100 - rating);
}

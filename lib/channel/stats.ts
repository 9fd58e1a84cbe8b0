// Turns the engine's counters into the figures that callers see.

import { merged } from "./merged.js";
import type { NativeStats } from "./native.js";
import type { ChannelStats, CloseStats } from "./types.js";

export function closeStats(native: NativeStats): CloseStats {
  const { received, lost, expected, sent, ticks } = native;
  const skip = Math.min(lost, received);
  const stats: CloseStats = {
    in: { count: received, dropped: native.dropped, skip, mos: mos(received, skip) },
    out: { count: sent, write: sent, skip: 0, drop: 0 },
    tick: {
      count: ticks,
      meanus: ticks && native.tickTotalNs / ticks / 1000,
      maxus: native.tickMaxNs / 1000,
    },
  };
  if (received > 0) {
    stats.rtcp = {
      in: {
        valid: true,
        cumulativelost: lost,
        fractionlost: expected && Math.min(255, Math.floor((256 * lost) / expected)),
        jitter: Math.round((native.jitterUs * native.clockRate) / 1e6),
      },
      out: { valid: false, cumulativelost: 0, fractionlost: 0, jitter: 0 },
      rttms: null,
    };
  }
  return stats;
}

export function liveStats(native: NativeStats): ChannelStats {
  const stats = closeStats(native);
  const { malformed, strangers, concealed } = native;
  const [jitterms, bufferms] = [native.jitterUs / 1000, native.bufferUs / 1000];
  return merged(stats, { in: merged(stats.in, { malformed, strangers, jitterms, bufferms, concealed }) });
}

/** What stands for the figures of a channel whose node has taken them with it. */
export function noStats(): { close: CloseStats; live: ChannelStats } {
  const counts = {
    received: 0,
    dropped: 0,
    lost: 0,
    expected: 0,
    malformed: 0,
    strangers: 0,
    concealed: 0,
    sent: 0,
  };
  const zeroes = {
    ...counts,
    jitterUs: 0,
    clockRate: 0,
    bufferUs: 0,
    ticks: 0,
    tickTotalNs: 0,
    tickMaxNs: 0,
  };
  return { close: closeStats(zeroes), live: liveStats(zeroes) };
}

/** The E-model's mapping from rating to score (ITU-T G.107), with the share received as the rating. */
function mos(count: number, skip: number): number {
  if (count === 0) return 0;
  if (skip === 0) return 4.5;
  const r = (100 * (count - skip)) / count;
  return 1 + 0.035 * r + 0.000007 * r * (r - 60) * (100 - r);
}

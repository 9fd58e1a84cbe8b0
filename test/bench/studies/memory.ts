/** What a bridged leg adds to the process's resident memory, once it has carried audio. */

import { Generator } from "../loadgen";
import type { Options } from "../options";
import { Host } from "../programs/rtpmesh";
import { showSpread, spread } from "../results";
import { Rig } from "../rig";
import { BRIDGE } from "../scenarios";
import { type Outcome, type Study, repeat } from "./study";

const [FEW, MANY] = [500, 5000];
const MAX_KIB = 12;
const MAX_GROWTH = 1.25;

/** These come before the baseline, so that what a process pays once is not spread over the legs. */
const FIRST_LEGS = 100;

/** One core cannot carry 5,000 legs at once, so they talk in waves, and all stay bridged. */
const WAVE = { legs: FEW, warmup: 0, seconds: 0.1 };

/** A busy machine may lose a few packets, which does not change what a leg holds. */
const MAX_FAULT_SHARE = 0.01;

/** KiB a leg after each wave. */
async function grow(rig: Rig): Promise<number[]> {
  const host = await Host.start(rig);
  let open = 0;
  const wave = async (legs: number): Promise<number> => {
    const generator = await Generator.start(rig, BRIDGE, { ...WAVE, legs });
    const { audio } = await generator.run(await host.connect(generator.calls));
    if (audio.lost + audio.garbled > MAX_FAULT_SHARE * audio.packets)
      throw new Error("the audio did not flow");
    const { rss, channels } = await host.ask("memory", {});
    open += legs;
    if (channels !== open) throw new Error(`only ${channels} of ${open} legs stayed open`);
    return rss;
  };
  const baseline = await wave(FIRST_LEGS);
  return repeat(
    MANY / WAVE.legs,
    async () => ((await wave(WAVE.legs)) - baseline) / 1024 / (open - FIRST_LEGS),
  );
}

async function measure(options: Options): Promise<Outcome> {
  const runs = await repeat(options.runs, () => Rig.use(options, grow));
  const few = spread(runs.map((run) => run[0] ?? NaN));
  const many = spread(runs.map((run) => run.at(-1) ?? NaN));
  const growth = many.median / few.median;
  const findings = [few, many].map((kib) => ({
    met: kib.median < MAX_KIB,
    figure: `${showSpread(kib, 1)} KiB`,
  }));
  return {
    findings: [...findings, { met: growth > 0 && growth <= MAX_GROWTH, figure: growth.toFixed(2) }],
    runs,
  };
}

export const memory: Study = {
  ids: ["memory/rtpmesh"],
  titles: [
    `Marginal resident memory of 500 bridged legs: under ${MAX_KIB} KiB each`,
    "The same, of 5,000",
    `Linear: a leg of 5,000 takes at most ${MAX_GROWTH} times a leg of 500`,
  ],
  measure,
};

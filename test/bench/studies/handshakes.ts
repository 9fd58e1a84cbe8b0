/** The delay of bridged calls while the same process, on the same core, does both ends of many handshakes. */

import { setTimeout } from "node:timers/promises";

import { type Audio, Generator } from "../loadgen";
import type { Options } from "../options";
import { Host } from "../programs/rtpmesh";
import { didTheWork, faults, percent, showSpread, spread } from "../results";
import { Rig } from "../rig";
import { BRIDGE } from "../scenarios";
import { type Outcome, type Study, repeat } from "./study";

const PAIRS = 200;
const MAX_P99_MS = 3;

/** The window: seconds without handshakes, and then the time allowed for them. */
const [QUIET, BUSY] = [1, 3];

/** Keeps the frame in which the handshakes start out of the quiet span. */
const MARGIN_MS = 40;

interface Run {
  quiet: Audio;
  busy: Audio;
  connectMs: number;
  steal: number;
}

async function once(rig: Rig): Promise<Run> {
  const { legs, warmup } = rig.options;
  const [generator, host] = await Promise.all([
    Generator.start(rig, BRIDGE, { legs, warmup, seconds: QUIET + BUSY }),
    Host.start(rig),
  ]);
  await host.ask("openPairs", { pairs: PAIRS });
  const [{ steal }, { fromMs, toMs }] = await Promise.all([
    generator.run(await host.connect(generator.calls)),
    setTimeout(1000 * (warmup + QUIET)).then(() => host.ask("shakeHands", {})),
  ]);
  const [quiet, busy] = [await generator.span(0, fromMs - MARGIN_MS), await generator.span(fromMs, toMs)];
  if (!quiet || !busy) throw new Error("the handshakes did not start within the window");
  return { quiet, busy, connectMs: toMs - fromMs, steal };
}

async function measure(options: Options): Promise<Outcome> {
  const runs = await repeat(options.runs, () => Rig.use(options, once));
  const [quiet, busy] = (["quiet", "busy"] as const).map((span) =>
    spread(runs.map((run) => run[span].delay?.p99 ?? Infinity)),
  );
  const connect = spread(runs.map(({ connectMs }) => connectMs));
  const figure = [
    `${showSpread(busy!, 2)} ms`,
    `without, ${showSpread(quiet!, 2)} ms`,
    `all connected in ${showSpread(connect, 0)} ms`,
    ...(connect.max > 1000 * BUSY ? [`only their first ${BUSY} s measured`] : []),
    `${runs.reduce((sum, run) => sum + faults(run.busy), 0)} faults`,
    `${percent(spread(runs.map(({ steal }) => steal)).median)} stolen`,
  ].join("; ");
  const met = busy!.median < MAX_P99_MS && runs.every((run) => didTheWork(run.busy));
  return { findings: [{ met, figure }], runs };
}

export const handshakes: Study = {
  ids: ["handshakes/rtpmesh"],
  titles: [`Bridge delay during ${PAIRS} DTLS handshakes: p99 under ${MAX_P99_MS} ms`],
  measure,
};

/** Idle channels are open and have a remote, so RTCP runs. They are in no mix, and carry no RTP. */

import { setTimeout } from "node:timers/promises";

import { loadgen } from "../loadgen";
import type { Options } from "../options";
import { Host } from "../programs/rtpmesh";
import { percent, showSpread, spread } from "../results";
import { Rig } from "../rig";
import { type Outcome, type Study, repeat } from "./study";

const CHANNELS = 5000;
const MAX_PERCENT = 2;

/** Enough that no socket fills up within a window. */
const PHONES = 250;

/** One mean RTCP interval, and well within the 20 s after which a silent channel closes. */
const WINDOW_MS = 5000;

/** The first reports are sent after half an interval, and the collector has the opening to clear up. */
const SETTLE_MS = { opened: 3000, refreshed: 200 };

interface Watched {
  share: number;
  rtp: number;
  rtcp: number;
}

function measure(options: Options): Promise<Outcome> {
  return Rig.use(options, async (rig) => {
    const sink = rig.launchPeer("the sink", [loadgen(), "sink"]);
    const { ports } = await sink.request<{ ports: number[] }>({ phones: PHONES });
    const host = await Host.start(rig);
    await host.ask("idle", { channels: CHANNELS, ports });
    await setTimeout(SETTLE_MS.opened);
    rig.announce(host.child);

    const windows = options.hold ? Math.ceil((1000 * options.seconds) / WINDOW_MS) : options.runs;
    const runs = await repeat(windows, async () => {
      await host.ask("idle", { channels: CHANNELS, ports });
      await setTimeout(SETTLE_MS.refreshed);
      return sink.request<Watched>({ pid: host.child.pid, ms: WINDOW_MS });
    });
    const { channels } = await host.ask("memory", {});
    if (channels !== CHANNELS) throw new Error(`only ${channels} channels stayed open`);

    const used = spread(runs.map(({ share }) => 100 * share));
    const rtcp = spread(runs.map((run) => (1000 * run.rtcp) / WINDOW_MS)).median;
    // Channels that have stopped reporting are not doing the work that is priced.
    const reporting = (rtcp * WINDOW_MS) / 1000 / CHANNELS;
    const figure = `${showSpread(used, 2)}%; ${rtcp.toFixed(0)} RTCP packets/s`;
    const finding =
      reporting >= 0.5
        ? { met: used.median < MAX_PERCENT, figure }
        : { met: false, figure: `${figure}, only ${percent(reporting)} of those due` };
    return { findings: [finding], runs };
  });
}

export const idle: Study = {
  ids: ["idle/rtpmesh"],
  titles: [`5,000 idle channels: under ${MAX_PERCENT}% of a core`],
  holds: true,
  measure,
};

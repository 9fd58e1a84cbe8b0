import { checkString, wrongType } from "./channel/fields.js";
import { LocalEngine, type Addresses } from "./channel/local-engine.js";
import { checkRun, type EngineSettings } from "./channel/session-options.js";
import { codecx, dtls, fileTools } from "./channel/tools.js";
import type { Channel, ChannelListener, EngineStats, OpenOptions, RunOptions } from "./channel/types.js";

export type * from "./channel/stream-types.js";
export type * from "./channel/types.js";

const addresses: Addresses = { address: "127.0.0.1", privateaddress: "127.0.0.1" };
let settings: EngineSettings | undefined;
let engine: LocalEngine | undefined;

/** The engine, started if need be: with `params`, or else as it last ran. */
function running(params?: RunOptions): LocalEngine {
  if (engine === undefined || engine.stopping) {
    const next = params === undefined && settings !== undefined ? settings : checkRun(params);
    engine = new LocalEngine(next, openchannel);
    settings = next;
  }
  return engine;
}

function openchannel(params?: OpenOptions | ChannelListener, cb?: ChannelListener): Promise<Channel> {
  return new Promise((resolve) => {
    const [options, listener] = typeof params === "function" ? [undefined, params] : [params, cb ?? undefined];
    if (listener !== undefined && typeof listener !== "function") throw wrongType("cb", "a function", listener);
    const channel = running().open(options, addresses);
    if (listener !== undefined) channel.em.on("all", listener);
    resolve(channel);
  });
}

export const projectrtp = {
  /** Starts the engine. Does nothing while it is running. */
  run(params?: RunOptions): void {
    running(params ?? {});
  },

  /** Closes every channel, waits at most 5 s for them, and stops the engine. */
  shutdown(): Promise<void> {
    return engine?.shutdown() ?? Promise.resolve();
  },

  stats(): EngineStats {
    const channel = { current: 0, available: 0, totalcreated: 0, totalclosed: 0 };
    return engine?.stats() ?? { channel, workercount: 0 };
  },

  /** Opens a channel; `cb` gets its events. Starts the engine if `run()` has not. */
  openchannel,

  /** Sets the address that later channels report in `local.address`. */
  setaddress(address: string): void {
    addresses.address = checkString(address, "address");
  },

  /** Sets the address that later channels report in `local.privateaddress`. */
  setprivateaddress(address: string): void {
    addresses.privateaddress = checkString(address, "address");
  },

  codecx,
  dtls,
  ...fileTools(() => settings?.native.mediaRoot),
};

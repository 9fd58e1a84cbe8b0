// Checks the options that set up an engine and its RTP sessions.

import { isIP } from "node:net";
import { availableParallelism } from "node:os";
import path from "node:path";

import { changeSettings, DEFAULT_SETTINGS } from "./audio-settings.js";
import { Fields } from "./fields.js";
import type { NativeConfig, NativeOpen } from "./native.js";
import { readRemote } from "./remote-options.js";

const DEFAULT_DTMF_TYPE = 101;
/** Expedited Forwarding (RFC 3246). */
const DEFAULT_DSCP = 46;
const MAX_WORKERS = 256;

export interface EngineSettings {
  native: NativeConfig;
  dscp: number;
}

export function checkRun(value: unknown): EngineSettings {
  const options = Fields.of(value, "params", "");
  const ports = options.object("ports");
  const firstPort = ports.integer("start", 1, 65535) ?? 10000;
  const endPort = ports.integer("end", 1, 65536) ?? 20000;
  if (endPort < firstPort) {
    throw new RangeError(`ports.end (${endPort}) must not be below ports.start (${firstPort})`);
  }
  const bind = options.string("bind");
  if (bind !== undefined && isIP(bind) === 0) {
    throw new RangeError(`bind must be an IP address, not ${JSON.stringify(bind)}`);
  }
  const workers = options.integer("workers", 1, MAX_WORKERS) ?? Math.min(availableParallelism(), MAX_WORKERS);
  const io = options.choice("io", ["auto", "uring", "portable"]) ?? "auto";
  const root = options.string("mediaroot");
  if (root === "") throw new RangeError("mediaroot must not be empty");
  const native = { firstPort, endPort, workers, io, bind, mediaRoot: root && path.resolve(root) };
  return { native, dscp: options.integer("dscp", 0, 63) ?? DEFAULT_DSCP };
}

export interface OpenSettings {
  id: string | undefined;
  icepwd: string | undefined;
  native: NativeOpen;
}

export function checkOpen(value: unknown, defaultDscp: number): OpenSettings {
  const options = Fields.of(value, "params", "");
  const remote = options.object("remote");
  return {
    id: options.string("id"),
    icepwd: options.object("local").string("icepwd"),
    native: {
      remote: readRemote(remote),
      ...checkDirection(options.raw("direction")),
      dtmfType: options.integer("rfc2833pt", 0, 127) ?? DEFAULT_DTMF_TYPE,
      dscp: options.integer("dscp", 0, 63) ?? defaultDscp,
      markers: options.boolean("markers") ?? false,
      followDtmf: options.choice("dtmfduration", ["fixed", "source"]) === "source",
      settings: changeSettings(DEFAULT_SETTINGS, options),
    },
  };
}

export function checkDirection(value: unknown): { send: boolean; recv: boolean } {
  const direction = Fields.of(value, "direction");
  return { send: direction.boolean("send") ?? true, recv: direction.boolean("recv") ?? true };
}

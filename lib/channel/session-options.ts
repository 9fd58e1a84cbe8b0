// Checks the options that set up an engine and its RTP sessions.

import { isIP } from "node:net";
import { availableParallelism } from "node:os";

import { Fields, isObject } from "./fields.js";
import type { NativeConfig, NativeOpen, NativeRemote } from "./native.js";

const CODECS = new Map([
  [0, "pcmu"],
  [8, "pcma"],
  [9, "g722"],
]);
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
  return { native: { firstPort, endPort, workers, io, bind }, dscp: options.integer("dscp", 0, 63) ?? DEFAULT_DSCP };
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
    },
  };
}

/** `undefined` without a valid address and port. */
export function checkRemote(value: unknown): NativeRemote | undefined {
  return isObject(value) ? readRemote(Fields.of(value, "remote")) : undefined;
}

export function checkDirection(value: unknown): { send: boolean; recv: boolean } {
  const direction = Fields.of(value, "direction");
  return { send: direction.boolean("send") ?? true, recv: direction.boolean("recv") ?? true };
}

function readRemote(remote: Fields): NativeRemote | undefined {
  const endpoint = endpointOf(remote.raw("address"), remote.raw("port"));
  if (endpoint === undefined) return undefined;
  if (remote.raw("dtls") !== undefined) {
    remote.object("dtls");
    throw new Error("remote.dtls is not supported, and the channel will not send the call unencrypted");
  }
  remote.integer("ilbcpt", 0, 127);
  remote.boolean("rtcpmux");
  const codec = CODECS.get(remote.choice("codec", [...CODECS.keys()]) ?? 0) ?? "pcmu";
  return { endpoint, codec, dtmfType: remote.integer("rfc2833pt", 0, 127) };
}

function endpointOf(address: unknown, port: unknown): string | undefined {
  if (typeof port !== "number" || !Number.isInteger(port) || port < 1 || port > 65535) return undefined;
  // A zone must be given by number.
  if (typeof address !== "string" || isIP(address) === 0 || !/^[^%]+(%\d{1,9})?$/.test(address)) return undefined;
  return isIP(address) === 6 ? `[${address}]:${port}` : `${address}:${port}`;
}

// The life of a media node's process, from its settings to the end of its drain.

import { networkInterfaces } from "node:os";
import { createSecureContext } from "node:tls";

import { type NodeOptions, projectrtp, type RunOptions } from "../index.js";
import { describe, stopRequested, UsageError } from "./exit.js";
import { serveHealth } from "./health.js";
import { log } from "./log.js";
import { formatHostPort, type HostPort, LOOPBACK } from "./values.js";

export const DEFAULT_DRAIN_SECONDS = 3600;
export const MAX_DRAIN_SECONDS = 7 * 24 * 3600;

export interface NodeSettings {
  connect: string[];
  listen?: string;
  http?: HostPort;
  address?: string;
  privateAddress?: string;
  drainSeconds: number;
  engine: RunOptions;
  node: NodeOptions;
}

/** Resolves when a signal has come and the node has drained. */
export async function serveNode(settings: NodeSettings): Promise<void> {
  const { connect, listen, http, drainSeconds } = settings;
  checkTls(settings);
  const stop = stopRequested();
  startEngine(settings);

  const node = projectrtp.node.configure({ ...settings.node, logger: log });
  const health = http && (await serveHealth(http, () => node.ready));
  if (health) log.info(`health checks on http://${formatHostPort({ ...http, port: health.port })}`);
  if (listen !== undefined) {
    await projectrtp.node.listen(listen);
    log.info(`listening on ${listen.replace(/:0(?=\/|$)/, `:${node.port}`)}`);
  }
  // A server may come up later than its nodes, so only a failure to dial at all is waited for.
  const failure = new Promise<never>((_, reject) => {
    for (const url of connect) {
      log.info(`dialling ${url}`);
      projectrtp.node.connect(url).catch(reject);
    }
  });
  log.info(`node ${node.instance} has started`);

  const signal = await Promise.race([stop, failure]);
  const { current } = projectrtp.stats().channel;
  log.info(`${signal}: draining ${current} channels for up to ${drainSeconds} s; signal again to stop now`);
  await node.drain({ timeout: 1000 * drainSeconds });
  await projectrtp.shutdown();
  health?.close();
  log.info("drained");
}

/** Dialling retries for ever, so files that can never work are refused here. */
function checkTls({ connect, listen = "", node: { tls } }: NodeSettings): void {
  const secure = (url: string): boolean => /^(tls|wss):/.test(url);
  if (secure(listen) && !tls?.cert) throw new UsageError(`${listen} needs a key and certificate`);
  if (tls === undefined) return;
  if (![listen, ...connect].some(secure)) throw new UsageError("TLS files need a tls:// or wss:// URL");
  try {
    createSecureContext(tls);
  } catch (error) {
    throw new UsageError(`the TLS files cannot be used: ${describe(error)}`);
  }
}

function startEngine({ engine, address, privateAddress }: NodeSettings): void {
  projectrtp.run(engine);
  const { workercount, io, channel } = projectrtp.stats();
  log.info(`media workers: ${workercount}, I/O: ${io}, ports for ${channel.available} channels`);

  const advertised = address ?? interfaceAddress(engine.bind);
  projectrtp.setaddress(advertised);
  if (privateAddress !== undefined) projectrtp.setprivateaddress(privateAddress);
  const why = address === undefined ? ", this host's own interface address, as no public one was given" : "";
  log.info(`advertising ${advertised}${why}`);
}

function interfaceAddress(bind: string | undefined): string {
  if (bind !== undefined && /[^0.:]/.test(bind)) return bind;
  const outward = Object.values(networkInterfaces())
    .flatMap((addresses) => addresses ?? [])
    .filter(({ internal, address }) => !internal && !/^(fe80:|169\.254\.)/.test(address));
  return (outward.find(({ family }) => family === "IPv4") ?? outward[0])?.address ?? LOOPBACK;
}

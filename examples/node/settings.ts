// A node's settings, from the environment and the arguments.

import { isIP } from "node:net";

import * as command from "./command";
import { download, httpUrl } from "./http";

const { fromEnvironment, ipAddress, linkUrl, LOOPBACK, parseNamed, UsageError } = command;
const LOOKUP = { ms: 5000, bytes: 256 };

export function healthAddress(): command.HostPort {
  return fromEnvironment("HEALTH", command.hostPort) ?? { host: LOOPBACK, port: 9003 };
}

export async function readSettings(): Promise<command.NodeSettings> {
  const range = process.argv.slice(2).join("-");
  const listen = fromEnvironment("LISTEN", linkUrl);
  const drainSeconds = fromEnvironment("DRAIN_TIMEOUT", command.decimal(0, command.MAX_DRAIN_SECONDS));
  return {
    connect: listen !== undefined && !process.env.HOST ? [] : [serverUrl()],
    listen,
    http: healthAddress(),
    privateAddress: fromEnvironment("PRIVATE_ADDRESS", ipAddress),
    drainSeconds: drainSeconds ?? command.DEFAULT_DRAIN_SECONDS,
    engine: {
      ports: range === "" ? undefined : parseNamed("the port range", range, command.portRange),
      workers: fromEnvironment("WORKERS", command.integer(1, 256)),
      bind: fromEnvironment("BIND", ipAddress),
      mediaroot: fromEnvironment("MEDIAROOT", command.directory),
    },
    node: { secret: command.readSecret() },
    address: process.env.PA === "auto" ? await lookUpAddress() : fromEnvironment("PA", ipAddress),
  };
}

function serverUrl(): string {
  const port = fromEnvironment("PORT", command.integer(1, 65535)) ?? 9002;
  const toUrl = (host: string): string => {
    return linkUrl(host.includes("://") ? host : command.formatHostPort({ host, port }));
  };
  return fromEnvironment("HOST", toUrl) ?? toUrl(LOOPBACK);
}

/** A failure stops the node: with a guessed address it would take calls that nobody could hear. */
async function lookUpAddress(): Promise<string> {
  const url = fromEnvironment("PA_URL", httpUrl);
  if (url === undefined) throw new UsageError("PA=auto needs PA_URL, a URL that answers with your address");
  try {
    const answer = await download(url, LOOKUP.bytes, { signal: AbortSignal.timeout(LOOKUP.ms) });
    const address = answer.toString().trim();
    if (isIP(address) === 0) throw new Error("the answer is not an IP address");
    return address;
  } catch (cause) {
    throw new Error("cannot look up the public address", { cause });
  }
}

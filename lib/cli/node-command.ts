// The flags of `rtpmesh node`.

import { type Command, Option } from "commander";

import type { RunOptions } from "../index.js";
import { UsageError } from "./exit.js";
import { DEFAULT_DRAIN_SECONDS, MAX_DRAIN_SECONDS, type NodeSettings, serveNode } from "./node-service.js";
import * as values from "./values.js";

interface Flags extends RunOptions {
  connect?: string[];
  listen?: string;
  http?: values.HostPort;
  address?: string;
  privateAddress?: string;
  secretFile?: Buffer;
  tlsKey?: Buffer;
  tlsCert?: Buffer;
  tlsCa?: Buffer;
  interface?: ReturnType<typeof values.namedInterface>[];
  label?: [string, string][];
  weight?: number;
  priority?: number;
  maxChannels?: number;
  maxLoad?: number;
  drainTimeout: number;
}

const EPILOGUE = `
Environment:
  RTPMESH_SECRET       the secret shared with the servers
  RTPMESH_SECRET_FILE  a file that holds it

SIGTERM or SIGINT drains the node. A second signal stops it at once.
Exit codes: 0 drained, 1 failed, 2 bad settings, 130 or 143 stopped at once.

Examples:
  rtpmesh node --connect tcp://10.0.0.5:9002 --address 203.0.113.7
  rtpmesh node --listen 0.0.0.0:9002 --http 9003 --secret-file /run/secrets/rtp`;

export function addNodeCommand(program: Command): void {
  const { decimal, directory, fileContents, hostPort, integer, ipAddress, label, linkUrl } = values;
  program
    .command("node")
    .description("Carry media for one or more control servers.")
    .optionsGroup("Control links (give --connect, --listen or both):")
    .option("--connect <url>", "dial a tcp://, tls://, ws:// or wss:// server; repeatable", list(linkUrl))
    .option("--listen <host:port|url>", "let servers dial in; a bare port is on loopback", linkUrl)
    .option("--secret-file <file>", "read the shared secret from a file", fileContents)
    .option("--tls-key <file>", "PEM private key, to listen with TLS", fileContents)
    .option("--tls-cert <file>", "PEM certificate, to listen with TLS", fileContents)
    .option("--tls-ca <file>", "PEM authorities to trust when dialling", fileContents)
    .optionsGroup("Media:")
    .option("--ports <first-last>", "UDP ports, two a channel (default: 10000-19999)", values.portRange)
    .option("--address <ip>", "the address given to callers (default: an interface's)", ipAddress)
    .option("--private-address <ip>", "where other nodes send trunks (default: --address)", ipAddress)
    .option("--bind <ip>", "receive media on this address only (default: all)", ipAddress)
    .option(
      "--interface <name=ip[/advertised]>",
      "an address for channels to name; repeatable",
      list(values.namedInterface),
    )
    .option("--workers <n>", "media threads (default: one a core)", integer(1, 256))
    .addOption(new Option("--io <kind>", "the I/O back end").choices(["auto", "uring", "portable"]))
    .option("--mediaroot <directory>", "keep prompts and recordings inside it", directory)
    .optionsGroup("Placement:")
    .option("--label <key=value>", "for servers to select by; repeatable", list(label))
    .option("--weight <n>", "share under weight and hash placement (default: 1)", decimal(0, 1e6))
    .option("--priority <n>", "the lowest is used first (default: 0)", decimal(-1e6, 1e6))
    .option("--max-channels <n>", "refuse channels beyond this many", integer(0, 1e6))
    .option("--max-load <share>", "refuse channels while a worker is busier (default: 0.85)", decimal(0, 1))
    .optionsGroup("Operation:")
    .option("--http <host:port>", "serve /health and /ready; a bare port is on loopback", hostPort)
    .option(
      "--drain-timeout <seconds>",
      "how long a drain waits for calls to end",
      decimal(0, MAX_DRAIN_SECONDS),
      DEFAULT_DRAIN_SECONDS,
    )
    .addHelpText("after", EPILOGUE)
    .action((flags: Flags) => serveNode(settingsOf(flags)));
}

function list<T>(parse: values.Parser<T>): (text: string, earlier?: T[]) => T[] {
  return (text, earlier = []) => [...earlier, parse(text)];
}

function settingsOf(flags: Flags): NodeSettings {
  const { connect = [], listen, http, address, privateAddress } = flags;
  const { tlsKey: key, tlsCert: cert, tlsCa: ca } = flags;
  const { ports, workers, io, bind, mediaroot, weight, priority } = flags;
  if (connect.length === 0 && listen === undefined) throw new UsageError("give --connect or --listen");
  if (!key !== !cert) throw new UsageError("--tls-key and --tls-cert go together");
  return {
    connect,
    listen,
    http,
    address,
    privateAddress,
    drainSeconds: flags.drainTimeout,
    engine: { ports, workers, io, bind, interfaces: Object.fromEntries(flags.interface ?? []), mediaroot },
    node: {
      secret: values.readSecret(flags.secretFile),
      tls: (cert ?? ca) && { key, cert, ca },
      labels: flags.label && Object.fromEntries(flags.label),
      weight,
      priority,
      maxchannels: flags.maxChannels,
      maxload: flags.maxLoad,
    },
  };
}

// The listed nodes: follows each name to its addresses as they change.

import { lookup } from "node:dns/promises";
import { isIP } from "node:net";

import { Fields } from "../../channel/fields.js";
import { describe, readLinkOptions, readTraits } from "../options.js";
import type { NodeAddress, ServerOptions } from "../types.js";
import { parseUrl, tcpEndpoint } from "../wire/endpoint.js";
import { Target, type TargetHost, type TargetSpec } from "./target.js";

const REFRESH_MS = 5000;
const MAX_ADDRESSES = 1024;

export interface ListHost extends TargetHost {
  readonly options: ServerOptions;
  /** A first look-up has finished. */
  discovered(): void;
}

export class NodeList {
  readonly #host: ListHost;
  #entries: Entry[] = [];
  /** Taken off the list, with channels still up. */
  #leaving: Entry[] = [];

  constructor(host: ListHost) {
    this.#host = host;
  }

  get discovering(): boolean {
    return this.#entries.some((entry) => entry.discovering);
  }

  get(): NodeAddress[] {
    return this.#entries.map(({ given }) => given);
  }

  /** Entries that stay the same keep their links. Nodes that are taken off drain. */
  set(list: readonly NodeAddress[]): void {
    const specs = list.map((given) => ({ given, spec: readEntry(given, this.#host.options) }));
    const old = new Set([...this.#entries, ...this.#leaving]);
    this.#entries = specs.map(({ given, spec }) => {
      const key = JSON.stringify(spec);
      const entry =
        [...old].find((candidate) => candidate.key === key) ?? new Entry(this.#host, spec, key, given);
      old.delete(entry);
      return entry;
    });
    for (const entry of this.#entries) entry.start();
    this.#leaving = [...old].filter((entry) => entry.retire());
  }

  destroy(): void {
    for (const entry of [...this.#entries, ...this.#leaving]) entry.destroy();
    [this.#entries, this.#leaving] = [[], []];
  }
}

function readEntry(given: unknown, { secret, tls }: ServerOptions): TargetSpec {
  const fields = Fields.of(given, "node");
  const [url, options] = [fields.string("url"), { secret, tls, ...readLinkOptions(fields) }];
  const endpoint =
    url === undefined ? tcpEndpoint(fields.raw("host"), fields.raw("port"), "127.0.0.1") : parseUrl(url);
  return {
    endpoint,
    options,
    traits: readTraits(fields),
    eager: url !== undefined || options.secret !== undefined,
  };
}

class Entry {
  readonly key: string;
  readonly given: NodeAddress;
  discovering = false;

  readonly #host: ListHost;
  readonly #spec: TargetSpec;
  readonly #targets = new Map<string, Target>();
  /** Changes whenever the entry starts or stops, which outdates a look-up under way. */
  #run: object | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(host: ListHost, spec: TargetSpec, key: string, given: NodeAddress) {
    [this.#host, this.#spec, this.key, this.given] = [host, spec, key, given];
  }

  start(): void {
    if (this.#run !== undefined) return;
    const [run, { host }] = [(this.#run = {}), this.#spec.endpoint];
    if (isIP(host) !== 0) return this.#follow([host]);
    this.discovering = true;
    void this.#refresh(run);
  }

  /** True if any of its nodes still has channels. */
  retire(): boolean {
    [this.#run, this.discovering] = [undefined, false];
    clearTimeout(this.#timer);
    this.#follow([]);
    return this.#targets.size > 0;
  }

  destroy(): void {
    this.retire();
    for (const target of this.#targets.values()) target.disconnect();
  }

  async #refresh(run: object): Promise<void> {
    const [{ options, logger }, { host }] = [this.#host, this.#spec.endpoint];
    try {
      const addresses = await (options.lookup ?? systemLookup)(host);
      if (this.#run === run) this.#follow(addresses.slice(0, MAX_ADDRESSES));
    } catch (error) {
      // A resolver that is down says nothing about the nodes, so they stay as they are.
      logger.warn(`cannot look up ${host}: ${describe(error)}`);
    }
    if (this.#run !== run) return;
    this.discovering = false;
    this.#host.discovered();
    this.#timer = setTimeout(() => void this.#refresh(run), options.refresh ?? REFRESH_MS).unref();
  }

  #follow(addresses: readonly string[]): void {
    for (const [address, target] of this.#targets) {
      if (target.retired === addresses.includes(address) && !target.stopped) target.retire(!target.retired);
      if (target.stopped) this.#targets.delete(address);
    }
    for (const address of addresses) {
      if (!this.#targets.has(address))
        this.#targets.set(address, new Target(this.#host, this.#spec, address));
    }
  }
}

async function systemLookup(host: string): Promise<string[]> {
  return (await lookup(host, { all: true })).map(({ address }) => address);
}

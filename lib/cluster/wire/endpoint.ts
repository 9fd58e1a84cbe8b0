// Where a link goes, and by what transport.

import { BlockList, isIP } from "node:net";

import { Fields } from "../../channel/fields.js";

export const DEFAULT_PORT = 9002;

export interface Endpoint {
  websocket: boolean;
  secure: boolean;
  host: string;
  port: number;
  path: string;
}

const LOOPBACK = new BlockList();
LOOPBACK.addSubnet("127.0.0.0", 8);
LOOPBACK.addAddress("::1", "ipv6");

export function isUrl(value: unknown): value is string {
  return typeof value === "string" && value.includes("://");
}

export function parseUrl(text: string): Endpoint {
  const scheme = /^(tcp|tls|ws|wss):\/\//.exec(text)?.[1];
  // Parsed under a scheme without a default port, which would swallow an explicit 80 or 443.
  const generic = text.replace(/^\w+/, "tcp");
  if (scheme === undefined || !URL.canParse(generic) || new URL(generic).hostname === "") {
    throw new RangeError(
      `url must be tcp://, tls://, ws:// or wss:// with a host, not ${JSON.stringify(text)}`,
    );
  }
  const url = new URL(generic);
  return {
    websocket: scheme.startsWith("ws"),
    secure: scheme === "tls" || scheme === "wss",
    host: url.hostname.replace(/^\[(.*)\]$/, "$1"),
    port: url.port === "" ? DEFAULT_PORT : Number(url.port),
    path: url.pathname || "/",
  };
}

/** A port may be a string of digits, as it is when it comes from the environment. */
export function tcpEndpoint(host: unknown, port: unknown, defaultHost: string): Endpoint {
  const fields = Fields.of(
    { host, port: typeof port === "string" && /^\d+$/.test(port) ? Number(port) : port },
    "",
    "",
  );
  const checked = {
    host: fields.string("host") || defaultHost,
    port: fields.integer("port", 0, 65535) ?? DEFAULT_PORT,
  };
  return { websocket: false, secure: false, ...checked, path: "/" };
}

export function hostAndPort(host: string, port: number): string {
  return isIP(host) === 6 ? `[${host}]:${port}` : `${host}:${port}`;
}

export function urlOf({ websocket, secure, host, port, path }: Endpoint): string {
  const scheme = websocket ? (secure ? "wss" : "ws") : secure ? "tls" : "tcp";
  return `${scheme}://${hostAndPort(host, port)}${websocket ? path : ""}`;
}

export function isLoopback(host: string): boolean {
  return (
    host === "localhost" || (isIP(host) !== 0 && LOOPBACK.check(host, isIP(host) === 6 ? "ipv6" : "ipv4"))
  );
}

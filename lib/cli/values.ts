// Turns the text of a flag or a variable into a value. A mistake says what was expected.

import { readFileSync, statSync } from "node:fs";
import { isIP, isIPv6 } from "node:net";

import { InvalidArgumentError } from "commander";

import { describe, UsageError } from "./exit.js";

export const LOOPBACK = "127.0.0.1";

export type Parser<T> = (text: string) => T;

export interface HostPort {
  host: string;
  port: number;
}

function expected(what: string): never {
  throw new InvalidArgumentError(`Expected ${what}.`);
}

export function decimal(min: number, max: number): Parser<number> {
  return (text) => {
    const valid = /^-?\d+(\.\d+)?$/.test(text) && Number(text) >= min && Number(text) <= max;
    return valid ? Number(text) : expected(`a number from ${min} to ${max}`);
  };
}

export function integer(min: number, max: number): Parser<number> {
  return (text) => {
    const valid = /^\d+$/.test(text) && Number(text) >= min && Number(text) <= max;
    return valid ? Number(text) : expected(`a whole number from ${min} to ${max}`);
  };
}

export function ipAddress(text: string): string {
  return isIP(text) !== 0 ? text : expected("an IP address");
}

export function hostPort(text: string): HostPort {
  const [, ipv6, name, port] = /^(?:(?:\[(.+)\]|([\w.-]*)):)?(\d+)$/.exec(text) ?? [];
  const valid = Number(port) <= 65535 && (ipv6 === undefined || isIPv6(ipv6));
  if (!valid) expected("HOST:PORT, [IPV6]:PORT, or a PORT on loopback");
  return { host: ipv6 ?? (name || LOOPBACK), port: Number(port) };
}

export function formatHostPort({ host, port }: HostPort): string {
  return isIPv6(host) ? `[${host}]:${port}` : `${host}:${port}`;
}

/** A control link's URL. What has no scheme is TCP. */
export function linkUrl(text: string): string {
  if (!text.includes("://")) return `tcp://${formatHostPort(hostPort(text))}`;
  const valid = /^(tcp|tls|wss?):\/\/[^/@]+(\/|$)/.test(text) && URL.canParse(text);
  return valid ? text : expected("a tcp://, tls://, ws:// or wss:// URL with a host and no password");
}

/** Both ends are included, whereas the engine's `end` is not. */
export function portRange(text: string): { start: number; end: number } {
  const [first = 0, last = 0] = /^(\d+)-(\d+)$/.exec(text)?.slice(1).map(Number) ?? [];
  const valid = first >= 1 && last <= 65535 && first + (first % 2) < last;
  if (!valid) expected("FIRST-LAST, up to 65535, holding an even port and the one above it");
  return { start: first, end: last + 1 };
}

export function label(text: string): [string, string] {
  const at = text.indexOf("=");
  return at > 0 ? [text.slice(0, at), text.slice(at + 1)] : expected("KEY=VALUE");
}

export function namedInterface(text: string): [string, { bind: string; address?: string }] {
  const [, name = "", bind = "", address] = /^([^=]+)=([^/]+)(?:\/(.+))?$/.exec(text) ?? [];
  const valid = isIP(bind) !== 0 && isIP(address ?? bind) !== 0 && /[^0.:]/.test(address ?? bind);
  return valid ? [name, { bind, address }] : expected("NAME=IP, or NAME=IP/ADVERTISED-IP");
}

export function directory(text: string): string {
  try {
    if (statSync(text).isDirectory()) return text;
  } catch (error) {
    expected(`a directory (${describe(error)})`);
  }
  return expected("a directory");
}

export function fileContents(text: string): Buffer {
  try {
    return readFileSync(text);
  } catch (error) {
    return expected(`a readable file (${describe(error)})`);
  }
}

/** Parses a value that commander does not handle, and names it if it is wrong. */
export function parseNamed<T>(name: string, text: string, parse: Parser<T>): T {
  try {
    return parse(text);
  } catch (error) {
    throw new UsageError(`${name} '${text}' is invalid. ${describe(error)}`);
  }
}

/** An empty variable counts as unset, since that is what a template leaves behind. */
export function fromEnvironment<T>(name: string, parse: Parser<T>): T | undefined {
  const text = process.env[name];
  return text ? parseNamed(name, text, parse) : undefined;
}

/** From the given file's contents, else from the environment. Never from a flag, which any user can see. */
export function readSecret(file = fromEnvironment("RTPMESH_SECRET_FILE", fileContents)): string | undefined {
  const secret = file?.toString().replace(/^\uFEFF|[\r\n]+$/g, "") ?? process.env.RTPMESH_SECRET;
  // Taken for "no secret", a failed substitution would leave the node open.
  if (secret === "") throw new UsageError(`${file ? "the secret file" : "RTPMESH_SECRET"} is empty`);
  return secret;
}

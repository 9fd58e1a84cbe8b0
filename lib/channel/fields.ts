// Reads a caller's options, whatever they turn out to be. `null` and `undefined` mean "absent".

import type { ChannelListener } from "./types.js";

/** An options object, with the path by which errors name its keys. */
export class Fields {
  readonly #values: Record<string, unknown>;
  readonly #prefix: string;

  private constructor(values: object, prefix: string) {
    this.#values = values as Record<string, unknown>;
    this.#prefix = prefix;
  }

  /** `name` is for errors about the value itself; `prefix` starts those about its keys. */
  static of(value: unknown, name: string, prefix = `${name}.`): Fields {
    if (value === undefined || value === null) return new Fields({}, prefix);
    if (!isObject(value)) throw wrongType(name, "an object", value);
    return new Fields(value, prefix);
  }

  name(key: string): string {
    return this.#prefix + key;
  }

  /** The value, unchecked. */
  raw(key: string): unknown {
    return this.#values[key] ?? undefined;
  }

  object(key: string): Fields {
    return Fields.of(this.raw(key), this.name(key));
  }

  string(key: string): string | undefined {
    const value = this.raw(key);
    return value === undefined ? value : checkString(value, this.name(key));
  }

  boolean(key: string): boolean | undefined {
    const value = this.raw(key);
    if (value === undefined || typeof value === "boolean") return value;
    throw wrongType(this.name(key), "a boolean", value);
  }

  number(key: string, min: number, max: number): number | undefined {
    const value = this.raw(key);
    if (value === undefined) return value;
    if (typeof value !== "number") throw wrongType(this.name(key), "a number", value);
    if (value >= min && value <= max) return value;
    throw new RangeError(`${this.name(key)} must be from ${min} to ${max}, not ${value}`);
  }

  integer(key: string, min: number, max: number): number | undefined {
    const value = this.number(key, min, max);
    if (value === undefined || Number.isInteger(value)) return value;
    throw new RangeError(`${this.name(key)} must be a whole number, not ${value}`);
  }

  choice<T extends string | number | boolean>(key: string, choices: readonly T[]): T | undefined {
    const value = this.raw(key);
    if (value === undefined) return value;
    const found = choices.find((choice) => choice === value);
    if (found !== undefined) return found;
    const wanted = `one of ${choices.map(describe).join(", ")}`;
    if (!choices.some((choice) => typeof choice === typeof value))
      throw wrongType(this.name(key), wanted, value);
    throw new RangeError(`${this.name(key)} must be ${wanted}, not ${describe(value)}`);
  }
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function checkString(value: unknown, name: string): string {
  if (typeof value === "string") return value;
  throw wrongType(name, "a string", value);
}

/** Sorts out `(options, listener)` and `(listener)`. */
export function checkOpenArguments(params: unknown, cb: unknown): [unknown, ChannelListener | undefined] {
  const [options, listener] = typeof params === "function" ? [undefined, params] : [params, cb ?? undefined];
  if (listener !== undefined && typeof listener !== "function") throw wrongType("cb", "a function", listener);
  return [options, listener as ChannelListener | undefined];
}

export function wrongType(name: string, wanted: string, value: unknown): TypeError {
  return new TypeError(`${name} must be ${wanted}, not ${describe(value)}`);
}

function describe(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.slice(0, 40));
  if (typeof value === "number" || typeof value === "boolean" || value === null || value === undefined) {
    return String(value);
  }
  if (Array.isArray(value)) return "an array";
  return typeof value === "object" ? "an object" : `a ${typeof value}`;
}

/**
 * `{ ...base, ...extra }`, for what runs on every open, command or event. V8 gives a literal that starts with
 * a spread a new hidden class for each key added after it, which costs microseconds and slows its readers.
 */
export function merged<Base extends object, Extra extends object>(base: Base, extra?: Extra): Base & Extra {
  const copy: object = { __proto__: Object.prototype, ...base, ...extra };
  return copy as Base & Extra;
}

import { isObject } from "../../channel/fields.js";
import type { Hook, Message } from "../types.js";

/** A hook that has not called `done` by then is given up on. */
const HOOK_MS = 60_000;

/** Calls `next` exactly once: with the hook's message, or with the original and the reason it failed. */
export function runHook(
  hook: Hook | undefined,
  message: Message,
  next: (message: Message, failure?: unknown) => void,
): void {
  if (hook === undefined) return next(message);
  let settled = false;
  const settle = (result: Message, failure?: unknown): void => {
    if (settled) return;
    settled = true;
    clearTimeout(timer);
    next(result, failure);
  };
  const fail = (error: unknown): void => settle(message, error ?? "the hook failed");
  const timer = setTimeout(() => fail(`the hook did not finish within ${HOOK_MS / 1000} s`), HOOK_MS).unref();
  try {
    const result = hook(message, (changed) => settle(isObject(changed) ? changed : message));
    if (result instanceof Promise) result.catch(fail);
  } catch (error) {
    fail(error);
  }
}

// What must be known of the secrets that pass between servers and nodes.

import { Fields, isObject } from "../channel/fields.js";
import { merged } from "../channel/merged.js";
import { isSuite, readDtls } from "../channel/security.js";
import type { Message } from "./types.js";

const REDACTED = "redacted";

/**
 * Whether a node that speaks only the projectrtp protocol would ignore these options, and so carry the call in
 * clear, unverified or on the wrong network.
 */
export function needsOurNode({ remote, local, secure, interface: name }: Message): boolean {
  const { srtp, local: ours, dtls } = isObject(remote) ? remote : ({} as Message);
  const asked = [secure, name, isObject(local) && local.srtp, srtp, ours, plainDtls(dtls) ? false : dtls];
  return asked.some((value) => value !== undefined && value !== null && value !== false);
}

/** Such a node heeds `dtls` in one spelling only: without `mode` it sends in clear, and without `hash` it trusts anyone. */
export function respelt(remote: unknown): unknown {
  const dtls = isObject(remote) ? plainDtls(remote.dtls) : undefined;
  return dtls === undefined ? remote : { ...(remote as Message), dtls };
}

/** `undefined` unless it is valid. */
function plainDtls(dtls: unknown): Message | undefined {
  if (!isObject(dtls)) return undefined;
  try {
    const { active } = readDtls(Fields.of(dtls, "dtls"));
    const fingerprint = isObject(dtls.fingerprint) ? dtls.fingerprint : { hash: dtls.fingerprint };
    return { ...dtls, fingerprint, mode: active ? "active" : "passive" };
  } catch {
    return undefined;
  }
}

/** A message without its keys. Most have none, and are not copied. */
export function redacted(message: Message): Message {
  const { remote, local } = message;
  if (isObject(local) && local.srtp) message = merged(message, { local: withoutKey(local) });
  if (!isObject(remote) || !(remote.srtp || remote.local)) return message;
  const safe = withoutKey(remote);
  if (isObject(remote.local))
    safe.local = { ...withoutKey(remote.local), ...("icepwd" in remote.local && { icepwd: REDACTED }) };
  else if (remote.local) safe.local = REDACTED;
  return merged(message, { remote: safe });
}

function withoutKey(owner: Message): Message {
  const { srtp } = owner;
  if (!srtp || srtp === true) return { ...owner };
  return {
    ...owner,
    srtp: isObject(srtp) ? { suite: isSuite(srtp.suite) ? srtp.suite : REDACTED, key: REDACTED } : REDACTED,
  };
}

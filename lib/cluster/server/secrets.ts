// What a server must know of the secrets that it passes on to nodes.

import { isObject } from "../../channel/fields.js";
import { merged } from "../../channel/merged.js";
import type { Message } from "../types.js";

const REDACTED = "redacted";

/** Whether a node that speaks only the projectrtp protocol would ignore these options, and so carry the call in clear or on the wrong network. */
export function needsOurNode({ remote, local, secure, interface: name }: Message): boolean {
  const asked = [
    secure,
    name,
    isObject(local) && local.srtp,
    ...(isObject(remote) ? [remote.srtp, remote.local] : []),
  ];
  return asked.some((value) => value !== undefined && value !== null && value !== false);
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
  return { ...owner, srtp: isObject(srtp) ? { suite: srtp.suite, key: REDACTED } : REDACTED };
}

// The direction attributes of RFC 3264.

import type { MediaDirection } from "./types.js";

export const DIRECTIONS: readonly MediaDirection[] = ["inactive", "sendonly", "recvonly", "sendrecv"];

export function sends(direction: MediaDirection): boolean {
  return direction === "sendrecv" || direction === "sendonly";
}

export function receives(direction: MediaDirection): boolean {
  return direction === "sendrecv" || direction === "recvonly";
}

/** What we do, given what we are willing to do and what the peer says it does. */
export function agreeDirection(
  ours: MediaDirection,
  theirs: MediaDirection,
  reachable: boolean,
): MediaDirection {
  const receive = receives(ours) && sends(theirs);
  if (sends(ours) && receives(theirs) && reachable) return receive ? "sendrecv" : "sendonly";
  return receive ? "recvonly" : "inactive";
}

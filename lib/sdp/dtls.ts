// Roles and fingerprints for DTLS-SRTP, and when a new handshake is due (RFC 5763, 8122 and 8842).

import { randomBytes } from "node:crypto";

import { unacceptable } from "./error.js";
import { words } from "./line.js";
import { endpointOf, mayBeHidden, type Path } from "./path.js";
import type { Stream } from "./stream.js";

type Role = "active" | "passive";

interface Fingerprint {
  type: string;
  hash: string;
}

export interface Dtls {
  kind: "dtls";
  role: Role;
  fingerprint: Fingerprint;
  /** Names the association to the channel, which shakes hands again when it changes. */
  association: string;
  ourId: string;
  theirId?: string;
  /** The peer's address and port, where no ICE check decides them. */
  endpoint?: string;
}

/** Digest lengths, in our order of preference. */
const HASH_BYTES = { "sha-256": 32, "sha-384": 48, "sha-512": 64, "sha-1": 20 };

export function newTlsId(): string {
  return randomBytes(16).toString("hex");
}

export function answerDtls(stream: Stream, path: Path, preferred?: Role, current?: Dtls): Dtls {
  return agree(stream, path, current, {
    absent: "active",
    free: preferred ?? (mayBeHidden(path) ? "passive" : "active"),
  });
}

export function acceptDtls(stream: Stream, path: Path, ourId: string, current?: Dtls): Dtls {
  return { ...agree(stream, path, current, { absent: "passive" }), ourId };
}

/** `absent` is the peer's role without `a=setup` (RFC 4145 §4), and `free` is ours after `actpass`. */
function agree(
  stream: Stream,
  path: Path,
  current: Dtls | undefined,
  roles: { absent: Role; free?: Role },
): Dtls {
  const fingerprints = readFingerprints(stream);
  const [fingerprint] = fingerprints;
  if (fingerprint === undefined)
    throw unacceptable("no valid a=fingerprint of SHA-1, SHA-256, SHA-384 or SHA-512");
  const setup = stream.first("setup")?.toLowerCase() ?? roles.absent;
  const forced = setup === "active" ? "passive" : setup === "passive" ? "active" : undefined;
  if (forced === undefined && setup !== "actpass")
    throw unacceptable("a=setup is not active, passive or actpass");
  const theirId = stream.first("tls-id") || undefined;
  const endpoint = endpointOf(path);

  if (current !== undefined) {
    const sameCertificate = fingerprints.some(({ hash }) => hash === current.fingerprint.hash);
    // A peer without tls-id or ICE asks for a new association by moving (RFC 8842 §4).
    const renewed = theirId ? differ(theirId, current.theirId) : differ(endpoint, current.endpoint);
    if (sameCertificate && !renewed && !differ(forced, current.role)) {
      return { ...current, theirId: theirId ?? current.theirId, endpoint: endpoint ?? current.endpoint };
    }
  }
  const role = forced ?? roles.free;
  if (role === undefined) throw unacceptable("the answer's a=setup chooses no role");
  const ourId = newTlsId();
  return { kind: "dtls", role, fingerprint, association: ourId, ourId, theirId, endpoint };
}

function differ(a: string | undefined, b: string | undefined): boolean {
  return a !== undefined && b !== undefined && a !== b;
}

function readFingerprints(stream: Stream): Fingerprint[] {
  const listed = stream.all("fingerprint").map((value) => words(value.toUpperCase()));
  return Object.entries(HASH_BYTES).flatMap(([type, bytes]) =>
    listed.flatMap(([name, hash = ""]) => {
      const valid = hash.length === 3 * bytes - 1 && /^[\dA-F]{2}(:[\dA-F]{2})*$/.test(hash);
      return valid && name === type.toUpperCase() ? { type, hash } : [];
    }),
  );
}

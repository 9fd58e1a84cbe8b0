// What an offer and its answer settle, and the views of it that a channel and a caller get.

import type { RemoteOptions } from "../channel/types.js";
import type { Audio } from "./audio.js";
import { CODECS, type Numbers } from "./formats.js";
import type { Credentials, Path } from "./path.js";
import type { Security } from "./security.js";
import type { Settings } from "./settings.js";
import type { Agreement, MediaDirection } from "./types.js";
import type { Layout } from "./writer.js";

export interface Terms {
  layout: Layout;
  /** The peer has set the audio's port to 0. The rest is kept for when it comes back. */
  off: boolean;
  audio: Audio;
  numbers: Numbers;
  path: Path;
  security: Security;
  /** Our ICE credentials, whether or not ICE is in use. */
  credentials: Credentials;
  /** What we are willing to do, which a hold of ours narrows. */
  wish: MediaDirection;
  direction: MediaDirection;
}

/** What a negotiation starts from. */
export interface Context {
  settings: Settings;
  /** The ICE credentials that the channel has now. */
  credentials: Credentials;
  current?: Terms;
}

export function remoteOf(terms: Terms, { settings, credentials, current }: Context): RemoteOptions {
  const { audio, path, security } = terms;
  const remote: RemoteOptions = {
    address: path.address,
    port: path.port,
    // Every node knows these by number.
    codec: audio.codec === "opus" ? "opus" : CODECS[audio.codec].pt,
    pt: audio.format.pt,
    ptime: audio.ptime,
    ilbcmode: audio.ilbcmode,
    opus: audio.opus,
    comfortnoise: audio.comfortnoise,
    rfc2833pt: audio.events?.pt,
    rtcpmux: path.rtcpmux,
    rtcpport: path.rtcpport,
  };
  if (path.checked && path.ice) remote.ice = { ufrag: path.ice.ufrag };
  else if (current?.path.checked) remote.ice = false;
  if (terms.credentials !== credentials && !settings.plainNode) {
    remote.local = { iceufrag: terms.credentials.ufrag, icepwd: terms.credentials.pwd };
  }
  if (security.kind === "dtls") {
    remote.dtls = { fingerprint: security.fingerprint, mode: security.role, id: security.association };
  } else if (security.kind === "sdes") {
    remote.srtp = security.theirs;
    remote.local = { ...remote.local, srtp: { suite: security.ours.suite, key: security.ours.key } };
  }
  return defined(remote);
}

export function agreementOf({ audio, path, security, direction, off }: Terms): Agreement {
  return Object.freeze(
    defined({
      codec: audio.codec,
      pt: audio.format.pt,
      ptime: audio.ptime,
      rfc2833pt: audio.events?.pt,
      comfortnoise: audio.comfortnoise,
      direction,
      security: security.kind,
      suite: security.kind === "sdes" ? security.ours.suite : undefined,
      setup: security.kind === "dtls" ? security.role : undefined,
      ice: path.checked,
      rtcpmux: path.rtcpmux,
      address: path.address,
      port: off ? 0 : path.port,
    }),
  );
}

/** Without the keys that are `undefined`, which would reach a node as `null`. */
function defined<T extends object>(value: T): T {
  const entries = Object.entries(value).flatMap(([key, each]: [string, unknown]) =>
    each === undefined ? [] : [[key, typeof each === "object" && each !== null ? defined(each) : each]],
  );
  return Object.fromEntries(entries) as T;
}

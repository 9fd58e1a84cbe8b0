// Offer and answer, as callers see them.

import type { SrtpSuite } from "../channel/security-types.js";
import type { CodecName, OpusOptions } from "../channel/types.js";

export type MediaDirection = "sendrecv" | "sendonly" | "recvonly" | "inactive";

/** `webrtc` is `dtls` with ICE and BUNDLE. */
export type MediaProfile = "rtp" | "sdes" | "dtls" | "webrtc";

export interface MediaSessionOptions {
  /** The codecs allowed, best first. Default: all, and an answer follows the offer's order. */
  codecs?: readonly CodecName[];
  /** What our first offer uses. Default `rtp`, or `sdes` with `secure`. */
  profile?: MediaProfile;
  /** Refuse offers of plain RTP, and let none flow meanwhile. */
  secure?: boolean;
  /** The SDES suites allowed, best first. Default: all, and an answer follows the offer's order. */
  suites?: readonly SrtpSuite[];
  /** Our DTLS role where an offer leaves the choice to us. Default `active`, or `passive` if the peer may be behind NAT. */
  setup?: "active" | "passive";
  /** The packet time that we ask for, and send unless the peer asks for another: 10 to 60, in tens. */
  ptime?: number;
  /** The peer's `maxaveragebitrate` and `useinbandfec` can only lower these. */
  opus?: OpusOptions;
  /** Offer and accept comfort noise. Default `true`. */
  comfortnoise?: boolean;
  /** Detect and send DTMF as tones while the peer has no telephone-event. Default `true`. */
  inbanddtmf?: boolean;
  /** The addresses to advertise. Default: the channel's `local.address`. */
  addresses?: readonly string[];
}

export interface OfferOptions {
  /** Offer new ICE credentials. Ignored on a call without ICE. */
  icerestart?: boolean;
  /** Offer a new SDES key, as when someone else may answer. */
  rekey?: boolean;
  /** `sendonly` or `inactive` holds, and `sendrecv` resumes. It lasts until another offer changes it. */
  direction?: MediaDirection;
  /** Replaces the session's `profile`, to try another after a refusal. Ignored once something is agreed. */
  profile?: MediaProfile;
}

/** The outcome of the latest offer and answer. It holds no secrets. */
export interface Agreement {
  readonly codec: CodecName;
  readonly pt: number;
  /** Milliseconds of audio in each packet that we send. */
  readonly ptime: number;
  /** Absent if the peer has no telephone-event. */
  readonly rfc2833pt?: number;
  readonly comfortnoise: boolean;
  /** From our side: `recvonly` or `inactive` while the peer holds us. */
  readonly direction: MediaDirection;
  readonly security: "plain" | "sdes" | "dtls";
  /** Only with `sdes`. */
  readonly suite?: SrtpSuite;
  /** Our role; only with `dtls`. */
  readonly setup?: "active" | "passive";
  /** Whether the peer's ICE checks, rather than `address` and `port`, decide where media goes. */
  readonly ice: boolean;
  readonly rtcpmux: boolean;
  /** The peer's, as signalled. The port is 0 while the peer has the stream turned off. */
  readonly address: string;
  readonly port: number;
}

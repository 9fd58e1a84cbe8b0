import type { Child } from "../child";
import type { Rig } from "../rig";
import type { Codec } from "../scenarios";

export const HOST = "127.0.0.1";

/** Media ports for 5500 legs, below those of the tests and those that Linux gives the generator. */
export const PORTS = { start: 10_000, end: 21_000 };

export const SRTP_SUITE = "AES_CM_128_HMAC_SHA1_80";

/** One end of a leg. */
export interface End {
  port: number;
  /** On an SRTP leg, the key that this end sends with, in base64. */
  key?: string;
}

/** One of the generator's phones. */
export interface Leg extends End {
  codec: Codec;
}

export interface Files {
  /** Single legs are played these in turn, looped. Without them, a leg is echoed through streams. */
  prompts?: string[];
  /** The directory in which each call's first leg is recorded. */
  recordTo?: string;
}

export interface Started {
  /** The process whose CPU time counts. */
  child: Child;
  /** The program's end of each leg, in the order of the calls. */
  ends: End[];
  detail: string;
}

/** A program that is running. */
export interface Carrier {
  connect(calls: Leg[][], files?: Files): Promise<Started>;
  /** Hangs up, and returns each call's file. */
  finishRecordings?(): Promise<string[]>;
}

/** Something that carries calls. */
export interface Program {
  /** Why it cannot run on this machine, if so. */
  unavailable?(): string | undefined;
  start(rig: Rig): Promise<Carrier>;
}

// Checks a session's options, and fits them to what its channel can do.

import { isIP } from "node:net";

import { Fields, wrongType } from "../channel/fields.js";
import type { SrtpSuite } from "../channel/security-types.js";
import type { CodecName, LocalDescription, OpusOptions } from "../channel/types.js";
import { DIRECTIONS } from "./direction.js";
import { CODECS } from "./formats.js";
import { isUnspecified } from "./path.js";
import { SUITES } from "./sdes.js";
import type { MediaProfile, OfferOptions } from "./types.js";

export interface Settings {
  codecs: CodecName[];
  suites: SrtpSuite[];
  /** Whether the caller gave the order, which then counts for more than an offer's. */
  ranked: { codecs: boolean; suites: boolean };
  profile: MediaProfile;
  secure: boolean;
  setup?: "active" | "passive";
  ptime?: number;
  opus: OpusOptions;
  comfortnoise: boolean;
  inbanddtmf: boolean;
  addresses: [string, ...string[]];
  /** The channel has no SDES, `configure()`, new ICE credentials or choice of payload type. */
  plainNode: boolean;
}

export const PLAIN_NODE = "the channel's node speaks only the projectrtp protocol";

const PROFILES: readonly MediaProfile[] = ["rtp", "sdes", "dtls", "webrtc"];
const CODEC_NAMES = Object.keys(CODECS) as CodecName[];
const PLAIN_NODE_CODECS: readonly CodecName[] = ["g722", "pcmu", "pcma"];

export function checkSettings(value: unknown, local: LocalDescription): Settings {
  const options = Fields.of(value, "options");
  const plainNode = local.iceufrag === undefined;
  const [codecs, suites] = [names(options, "codecs", CODEC_NAMES), names(options, "suites", SUITES)];
  const usable = (codecs ?? CODEC_NAMES).filter((codec) => !plainNode || PLAIN_NODE_CODECS.includes(codec));
  if (usable.length === 0) throw new RangeError(`options.codecs has none that is possible: ${PLAIN_NODE}`);
  // A channel that was opened with a key lets no plain RTP flow, so agreeing to it would give silence.
  const secure = options.boolean("secure") === true || local.srtp !== undefined;
  const opus = options.object("opus");
  return {
    codecs: usable,
    suites: suites ?? SUITES,
    ranked: { codecs: codecs !== undefined, suites: suites !== undefined },
    profile: profileOf(options, { secure, plainNode }) ?? (secure ? "sdes" : "rtp"),
    secure,
    setup: options.choice("setup", ["active", "passive"] as const),
    ptime: options.choice("ptime", [10, 20, 30, 40, 50, 60]),
    opus: {
      bitrate: opus.integer("bitrate", 6000, 128000),
      complexity: opus.integer("complexity", 0, 10),
      fec: opus.boolean("fec"),
    },
    comfortnoise: options.boolean("comfortnoise") ?? true,
    inbanddtmf: (options.boolean("inbanddtmf") ?? true) && !plainNode,
    addresses: addressesOf(options, local),
    plainNode,
  };
}

export function checkOffer(value: unknown, settings: Settings): OfferOptions {
  const options = Fields.of(value, "options");
  return {
    icerestart: options.boolean("icerestart"),
    rekey: options.boolean("rekey"),
    direction: options.choice("direction", DIRECTIONS),
    profile: profileOf(options, settings),
  };
}

function profileOf(
  options: Fields,
  limits: Pick<Settings, "secure" | "plainNode">,
): MediaProfile | undefined {
  const profile = options.choice("profile", PROFILES);
  if (profile === "rtp" && limits.secure)
    throw new RangeError("options.profile must not be rtp on a secure call");
  if (profile === "sdes" && limits.plainNode)
    throw new RangeError(`options.profile must not be sdes: ${PLAIN_NODE}`);
  return profile;
}

function addressesOf(options: Fields, local: LocalDescription): Settings["addresses"] {
  const given = strings(options, "addresses");
  const [first = local.address, ...others] = new Set(given);
  for (const address of [first, ...others]) {
    if (isUnspecified(address) || (isIP(address) === 0 && !/^[a-z\d][a-z\d.-]*$/i.test(address))) {
      const name = given ? "options.addresses" : "the channel's local.address";
      throw new RangeError(`${name} must be something a peer can send to, not ${JSON.stringify(address)}`);
    }
  }
  return [first, ...others];
}

function names<T extends string>(options: Fields, key: string, known: readonly T[]): T[] | undefined {
  const found = strings(options, key)?.map((text) => {
    const name = known.find((each) => each.toLowerCase() === text.toLowerCase());
    if (name === undefined) throw new RangeError(`${options.name(key)} may hold only ${known.join(", ")}`);
    return name;
  });
  return found && [...new Set(found)];
}

function strings(options: Fields, key: string): string[] | undefined {
  const value = options.raw(key);
  if (value === undefined) return undefined;
  if (!Array.isArray(value) || !value.every((each) => typeof each === "string")) {
    throw wrongType(options.name(key), "an array of strings", value);
  }
  if (value.length === 0) throw new RangeError(`${options.name(key)} must not be empty`);
  return value;
}

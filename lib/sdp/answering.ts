// The answerer's side of RFC 3264. Nothing here touches a channel, so a refusal changes nothing.

import { isIPv6 } from "node:net";

import { answerFormats, chooseAudio } from "./audio.js";
import { agreeDirection } from "./direction.js";
import { SdpError, unacceptable } from "./error.js";
import { readFormats, remember } from "./formats.js";
import { words } from "./line.js";
import { renewed } from "./offering.js";
import { type Path, readPath } from "./path.js";
import type { Sdp } from "./sdp.js";
import type { SdpMedia } from "./section.js";
import { answerSecurity, protectionOf } from "./security.js";
import { midOf, Stream } from "./stream.js";
import type { Context, Terms } from "./terms.js";
import type { Description, Slot } from "./writer.js";

/** Each line is weighed against all that it inherits, so this bounds the work that one offer can cause. */
const MAX_AUDIO_LINES = 4;
const NO_AUDIO = "no audio line is offered";

/** Serves one audio line: the one in use, or else the first that is secure, or else the first. */
export function answerOffer(offer: Sdp, context: Context): Terms {
  const { current } = context;
  const slots = offer.media.map(slotOf);
  const time = /^\d+ \d+$/.exec(offer.session.get("t") ?? "")?.[0] ?? "0 0";
  if (current && offer.media.every(({ port }) => port === 0)) return turnedOff(current, slots);

  const possible: Terms[] = [];
  let refusal: SdpError | undefined;
  for (const [index, media] of audioLines(offer, current?.layout.index)) {
    const stream = new Stream(offer, media);
    if (stream.port === 0) continue;
    try {
      possible.push(answerStream(stream, { slots, index, time }, context));
    } catch (error) {
      if (!(error instanceof SdpError)) throw error;
      refusal ??= error;
    }
  }
  const terms =
    possible.find(({ layout }) => layout.index === current?.layout.index) ??
    possible.find(({ security }) => security.kind !== "plain") ??
    possible[0];
  if (terms === undefined) throw refusal ?? unacceptable(NO_AUDIO);
  return terms;
}

export function describeAnswer(terms: Terms, { settings }: Context): Description {
  const { layout, off, audio, direction, path, security, credentials } = terms;
  return {
    layout,
    off,
    formats: answerFormats(audio),
    ptime: audio.ilbcmode ? audio.ptime : (settings.ptime ?? audio.ptime),
    direction,
    rtcpmux: path.rtcpmux,
    protection: protectionOf(security, "answer"),
    ice: path.ice && credentials,
    mismatch: path.mismatch,
  };
}

/** The first few that may be on, and the one in use, each with its place. */
function audioLines(offer: Sdp, inUse: number | undefined): [number, SdpMedia][] {
  return [...offer.media.entries()]
    .filter(([, media]) => media.kind === "audio")
    .filter(([, media]) => media.port !== 0 || media.attribute("bundle-only") !== undefined)
    .filter(([index], nth) => nth < MAX_AUDIO_LINES || index === inUse);
}

/** The stream keeps its slot as it was, so that a later offer of ours can turn it on again. */
function turnedOff(current: Terms, offered: Slot[]): Terms {
  const { slots, index } = current.layout;
  if (offered[index]?.kind !== "audio") throw unacceptable(NO_AUDIO);
  const layout = { ...current.layout, slots: offered.map((slot, i) => (i === index && slots[i]) || slot) };
  return { ...current, layout, off: true, direction: "inactive" };
}

function answerStream(
  stream: Stream,
  place: { slots: Slot[]; index: number; time: string },
  context: Context,
): Terms {
  const { settings, current } = context;
  const path = readPath(stream);
  const security = answerSecurity(stream, path, settings, current?.security);
  const formats = readFormats(stream.media);
  const audio = chooseAudio(stream, formats, settings, current?.audio);
  const [before, now] = [current?.path.ice, path.ice];
  const restart = before && now && (before.ufrag !== now.ufrag || before.pwd !== now.pwd);
  const wish = current?.wish ?? "sendrecv";
  return {
    layout: { ...place, bundled: stream.bundled, address: ownAddress(path, context) },
    off: false,
    audio,
    numbers: remember(current?.numbers ?? new Map(), [...formats, ...answerFormats(audio)]),
    path,
    security,
    credentials: restart ? renewed(context) : context.credentials,
    wish,
    direction: agreeDirection(wish, stream.direction, path.reachable),
  };
}

/** An answer has the offer's address family (RFC 6157 §4.1), unless ICE is there to find a pair. */
function ownAddress(path: Path, { settings: { addresses }, current }: Context): string {
  const usual = current?.layout.address ?? addresses[0];
  if (path.checked || !path.reachable) return usual;
  const address = addresses.find((each) => isIPv6(each) === isIPv6(path.address));
  if (address === undefined)
    throw unacceptable(`we have no ${isIPv6(path.address) ? "IPv6" : "IPv4"} address`);
  return address;
}

function slotOf(media: SdpMedia): Slot {
  const [format = "0"] = media.formats;
  const rtpmap = media.attributes("rtpmap").find((value) => words(value)[0] === format);
  const protocol = /rtp\//i.test(media.protocol) ? media.protocol.toUpperCase() : media.protocol;
  return { kind: media.kind, protocol, format, rtpmap, mid: midOf(media) };
}

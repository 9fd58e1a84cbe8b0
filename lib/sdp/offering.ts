// The offerer's side of RFC 3264. Nothing here touches a channel, so an offer that fails changes nothing.

import { acceptAudio, answerFormats, offerFormats } from "./audio.js";
import { agreeDirection } from "./direction.js";
import { unacceptable } from "./error.js";
import { numbered, readFormats, remember } from "./formats.js";
import { type Credentials, newCredentials, readPath } from "./path.js";
import { rekeyed } from "./sdes.js";
import type { Sdp } from "./sdp.js";
import { acceptSecurity, firstProtection, protectionOf } from "./security.js";
import { Stream } from "./stream.js";
import type { Context, Terms } from "./terms.js";
import type { MediaProfile, OfferOptions } from "./types.js";
import type { Description } from "./writer.js";

const PROTOCOLS: Record<MediaProfile, string> = {
  rtp: "RTP/AVP",
  sdes: "RTP/SAVP",
  dtls: "UDP/TLS/RTP/SAVP",
  webrtc: "UDP/TLS/RTP/SAVPF",
};

export function makeOffer(options: OfferOptions, context: Context): Description {
  const { settings, current, credentials } = context;
  const common = {
    formats: numbered(offerFormats(settings, current?.audio), current?.numbers ?? new Map()),
    direction: options.direction ?? current?.wish ?? "sendrecv",
  };
  if (current !== undefined) {
    const { layout, path, security, audio } = current;
    return {
      ...common,
      layout,
      ptime: audio.ilbcmode ? audio.ptime : (settings.ptime ?? audio.ptime),
      rtcpmux: path.rtcpmux,
      protection: protectionOf(
        options.rekey && security.kind === "sdes" ? { ...security, ours: rekeyed(security.ours) } : security,
        "offer",
      ),
      ice: path.ice && (options.icerestart ? renewed(context) : credentials),
    };
  }
  const profile = options.profile ?? settings.profile;
  const webrtc = profile === "webrtc";
  const slot = { kind: "audio", protocol: PROTOCOLS[profile], format: "0", mid: webrtc ? "0" : undefined };
  return {
    ...common,
    layout: { slots: [slot], index: 0, bundled: webrtc, address: settings.addresses[0], time: "0 0" },
    ptime: settings.ptime ?? 20,
    rtcpmux: true,
    protection: firstProtection(profile, settings),
    ice: webrtc ? credentials : undefined,
  };
}

/** `again` if the offer has been answered before. */
export function acceptAnswer(answer: Sdp, offer: Description, context: Context, again: boolean): Terms {
  const { settings, current } = context;
  const { layout } = offer;
  // Some devices leave out the lines that they refuse.
  const media =
    answer.media.length === layout.slots.length
      ? answer.media[layout.index]
      : answer.media.find(({ kind, port }) => kind === "audio" && port !== 0);
  if (media?.kind !== "audio") throw unacceptable("the answer has no audio line in the place of ours");
  const stream = new Stream(answer, media);
  if (stream.port === 0) throw unacceptable("the answer refuses the audio");

  const path = readPath(stream, { ice: offer.ice !== undefined, rtcpmux: offer.rtcpmux });
  // Two forks at one gateway can share a certificate, but not their keys.
  const forked = again && path.ice?.ufrag !== current?.path.ice?.ufrag;
  const security = acceptSecurity(stream, path, offer.protection, forked ? undefined : current?.security);
  const audio = acceptAudio(stream, readFormats(media, offer.formats), settings, offer.formats);
  return {
    layout: { ...layout, bundled: layout.bundled && stream.bundled },
    off: false,
    audio,
    numbers: remember(current?.numbers ?? new Map(), [...offer.formats, ...answerFormats(audio)]),
    path,
    security,
    credentials: offer.ice ?? context.credentials,
    wish: offer.direction,
    direction: agreeDirection(offer.direction, stream.direction, path.reachable),
  };
}

/** Ours after an ICE restart. A plain node's password is fixed, but it does not compare the ufrag. */
export function renewed({ settings, credentials }: Context): Credentials {
  const fresh = newCredentials();
  return settings.plainNode ? { ...fresh, pwd: credentials.pwd } : fresh;
}

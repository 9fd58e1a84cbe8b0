// One media line of a peer's description, with what it inherits from the session and from its BUNDLE group.

import { DIRECTIONS } from "./direction.js";
import { words } from "./line.js";
import type { Sdp } from "./sdp.js";
import type { SdpMedia, SdpSection } from "./section.js";
import type { MediaDirection } from "./types.js";

export class Stream {
  readonly mid: string | undefined;
  readonly bundled: boolean;
  /** 0 if the line is turned off. */
  readonly port: number;
  readonly address: string | undefined;
  readonly protocol: string;

  readonly #session: SdpSection;
  /** Where a transport attribute may stand, nearest first. */
  readonly #scopes: SdpSection[];

  constructor(
    sdp: Sdp,
    readonly media: SdpMedia,
  ) {
    this.mid = midOf(media);
    const group = bundles(sdp).find((mids) => this.mid !== undefined && mids.includes(this.mid));
    const tagged = group && sdp.media.find((each) => midOf(each) === group[0]);
    const borrows = media.port === 0 && media.attribute("bundle-only") !== undefined;
    const carrier = (borrows && tagged) || media;
    this.bundled = group !== undefined;
    this.port = carrier.port;
    this.address = carrier.address ?? sdp.session.address;
    this.protocol = media.protocol.toUpperCase();
    this.#session = sdp.session;
    this.#scopes = tagged ? [media, tagged, sdp.session] : [media, sdp.session];
  }

  get direction(): MediaDirection {
    const of = (section: SdpSection): MediaDirection | undefined =>
      DIRECTIONS.find((name) => section.attribute(name) !== undefined);
    return of(this.media) ?? of(this.#session) ?? "sendrecv";
  }

  /** An attribute that describes the media, which a bundle does not share. */
  own(name: string): string | undefined {
    return this.media.attribute(name) ?? this.#session.attribute(name);
  }

  /** The values of a transport attribute, from the nearest section that has any. */
  all(name: string): string[] {
    return this.#scopes.map((scope) => scope.attributes(name)).find((values) => values.length > 0) ?? [];
  }

  first(name: string): string | undefined {
    return this.all(name)[0];
  }

  has(name: string): boolean {
    return this.first(name) !== undefined;
  }
}

export function midOf(media: SdpMedia): string | undefined {
  return words(media.attribute("mid") ?? "")[0];
}

function bundles(sdp: Sdp): string[][] {
  const groups = sdp.session.attributes("group").map(words);
  return groups.filter(([kind]) => kind?.toUpperCase() === "BUNDLE").map((group) => group.slice(1));
}

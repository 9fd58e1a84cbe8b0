// Payload formats: reading a peer's, and numbering ours.

import type { CodecName } from "../channel/types.js";
import { integer } from "./line.js";
import type { SdpMedia } from "./section.js";

export interface Format {
  pt: number;
  /** In lower case; empty if the number has no known meaning. */
  name: string;
  rate: number;
  channels: number;
  fmtp?: string;
}

/** What each payload number has meant in a session, latest last. */
export type Numbers = ReadonlyMap<number, Format>;

export const EVENTS = "telephone-event";

export const CODECS: Record<CodecName, Format> = {
  opus: { pt: 111, name: "opus", rate: 48000, channels: 2, fmtp: "minptime=10;useinbandfec=1" },
  g722: { pt: 9, name: "g722", rate: 8000, channels: 1 },
  pcmu: { pt: 0, name: "pcmu", rate: 8000, channels: 1 },
  pcma: { pt: 8, name: "pcma", rate: 8000, channels: 1 },
  ilbc: { pt: 97, name: "ilbc", rate: 8000, channels: 1 },
};
export const COMFORT_NOISE: Format = { pt: 13, name: "cn", rate: 8000, channels: 1 };

const STATIC = [CODECS.pcmu, CODECS.pcma, CODECS.g722, COMFORT_NOISE];
const SPELLINGS: Record<string, string> = { opus: "opus", ilbc: "iLBC", [EVENTS]: EVENTS };
const DYNAMIC = [...range(96, 127), ...range(35, 63)];

export function eventsAt(rate: number): Format {
  return { pt: rate === 8000 ? 101 : 110, name: EVENTS, rate, channels: 1, fmtp: "0-15" };
}

/** A number without `a=rtpmap` means what it does in `implied`, or else in RFC 3551. */
export function readFormats(media: SdpMedia, implied: readonly Format[] = []): Format[] {
  const [maps, fmtps] = [byNumber(media, "rtpmap"), byNumber(media, "fmtp")];
  const numbers = new Set(media.formats.flatMap((format) => integer(format, 127) ?? []));
  // 64 to 95 would pass for RTCP (RFC 5761 §4).
  return [...numbers]
    .filter((pt) => pt < 64 || pt > 95)
    .map((pt) => {
      const [name = "", rate, channels] = (maps.get(pt) ?? "").split("/").map((part) => part.trim());
      const known = name === "" ? [...implied, ...STATIC].find((each) => each.pt === pt) : undefined;
      return {
        pt,
        name: known?.name ?? name.toLowerCase(),
        rate: known?.rate ?? Number(rate ?? 8000),
        channels: known?.channels ?? Number(channels || 1),
        fmtp: fmtps.get(pt),
      };
    });
}

export function writeFormats(media: SdpMedia, formats: readonly Format[]): void {
  media.formats = formats.map(({ pt }) => String(pt));
  for (const { pt, name, rate, channels, fmtp } of formats) {
    const encoding = `${SPELLINGS[name] ?? name.toUpperCase()}/${rate}${channels > 1 ? `/${channels}` : ""}`;
    media.addAttribute("rtpmap", `${pt} ${encoding}`);
    if (fmtp !== undefined) media.addAttribute("fmtp", `${pt} ${fmtp}`);
  }
}

export function isCodec(format: Format, codec: CodecName): boolean {
  if (format.name !== codec) return false;
  if (codec === "opus") return format.rate === 48000;
  // G.722's clock is 8000 by a historical error, which some devices "correct".
  return format.channels === 1 && (format.rate === 8000 || (codec === "g722" && format.rate === 16000));
}

/** One `name=value` of `a=fmtp`. */
export function parameter(format: Format, name: string): string | undefined {
  const pairs = (format.fmtp ?? "").split(";").map((pair) => pair.split("=").map((part) => part.trim()));
  return pairs.find(([key]) => key?.toLowerCase() === name)?.[1];
}

export function remember(numbers: Numbers, formats: readonly Format[]): Numbers {
  const known = new Map(numbers);
  for (const format of formats) {
    known.delete(format.pt);
    known.set(format.pt, format);
  }
  return known;
}

/** Gives each format the number it last had, or one that has meant nothing else (RFC 3264 §8.3.2). */
export function numbered(formats: readonly Format[], numbers: Numbers): Format[] {
  const latestFirst = [...numbers.values()].reverse();
  const taken = new Set(numbers.keys());
  return formats.flatMap((format) => {
    const same = ({ name, rate }: Format): boolean => name === format.name && rate === format.rate;
    const pt = latestFirst.find(same)?.pt ?? [format.pt, ...DYNAMIC].find((each) => !taken.has(each));
    if (pt === undefined) return [];
    taken.add(pt);
    return { ...format, pt };
  });
}

function byNumber(media: SdpMedia, attribute: string): Map<number, string> {
  const values = new Map<number, string>();
  for (const value of media.attributes(attribute)) {
    const start = /^(\d{1,3})\s+/.exec(value);
    if (start && !values.has(Number(start[1]))) values.set(Number(start[1]), value.slice(start[0].length));
  }
  return values;
}

function range(first: number, last: number): number[] {
  return Array.from({ length: last - first + 1 }, (_, i) => first + i);
}

// A session description (RFC 8866) that gives back every line it was not asked to change.

import { unreadable } from "./error.js";
import { Line } from "./line.js";
import { isMediaLine, SdpMedia, SdpSection } from "./section.js";

const MAX_CHARACTERS = 65536;
const MAX_LINES = 2048;
const MAX_MEDIA = 64;

export class Sdp {
  /** The lines before the first `m=`. */
  readonly session: SdpSection;
  /** In order. Sections may be removed or moved. */
  readonly media: SdpMedia[];

  /** What new lines end with. */
  readonly #lineBreak: string;

  private constructor(session: Line[], media: Line[][], lineBreak: string) {
    this.session = new SdpSection(session);
    this.media = media.map((lines) => new SdpMedia(lines));
    this.#lineBreak = lineBreak;
  }

  /** A description with only `v=0`. */
  static create(): Sdp {
    return new Sdp([Line.of("v", "0")], [], "\r\n");
  }

  /** Throws an `SdpError` with status 400 unless `text` starts with `v=0` and its `m=` lines can be read. */
  static parse(text: string): Sdp {
    if (typeof text !== "string") throw unreadable("it is not a string");
    if (text.length > MAX_CHARACTERS) throw unreadable(`it has more than ${MAX_CHARACTERS} characters`);
    const lines = split(text);
    const first = lines.find((line) => line.text.trim() !== "");
    if (first?.type !== "v" || first.value !== "0") throw unreadable("it does not start with v=0");

    const session: Line[] = [];
    const media: Line[][] = [];
    for (const [i, line] of lines.entries()) {
      if (line.type === "m") {
        if (!isMediaLine(line.value)) throw unreadable(`line ${i + 1} is not a valid m= line`);
        if (media.push([]) > MAX_MEDIA) throw unreadable(`it has more than ${MAX_MEDIA} m= lines`);
      }
      (media.at(-1) ?? session).push(line);
    }
    return new Sdp(session, media, first.end || "\r\n");
  }

  /** Adds a section at the end, from the value of its `m=` line. */
  addMedia(value: string): SdpMedia {
    const media = new SdpMedia([new Line("m=")]).set("m", value);
    this.media.push(media);
    return media;
  }

  toString(): string {
    const lines = [this.session, ...this.media].flatMap((section) => section.stored);
    const last = lines.length - 1;
    return lines
      .map(({ text, end }, i) => text + (end === "" && i === last ? "" : end || this.#lineBreak))
      .join("");
  }
}

/** A lone CR ends a line too, or another reader might see a line where we saw part of a value. */
function split(text: string): Line[] {
  const parts = text.split(/(\r\n|\n|\r)/);
  if (parts.at(-1) === "") parts.pop();
  if (parts.length > 2 * MAX_LINES) throw unreadable(`it has more than ${MAX_LINES} lines`);
  const lines = [];
  for (let i = 0; i < parts.length; i += 2) lines.push(new Line(parts[i] ?? "", parts[i + 1] ?? ""));
  return lines;
}

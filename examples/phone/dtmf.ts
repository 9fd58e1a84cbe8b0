// Keys as RTP telephone events, RFC 4733.

import type { RtpPacket, RtpStream } from "./rtp";

/** In the order of their event codes; F is a hook flash. */
export const KEYS = "0123456789*#ABCDF";

const FRAME_TICKS = 160;
const VOLUME = 10;
/** The last report is repeated in case it is lost (§2.5.1.4). */
const END_PACKETS = 3;

export interface KeyReport {
  key: string;
  end: boolean;
  /** In dB below full scale. */
  volume: number;
  /** RTP clock ticks since the key went down. */
  duration: number;
}

export function encodeKeyReport({ key, end, volume, duration }: KeyReport): Buffer {
  const code = KEYS.indexOf(key);
  if (code < 0) throw new RangeError(`there is no key "${key}"`);
  return Buffer.from([code, (end ? 0x80 : 0) | volume, duration >> 8, duration & 0xff]);
}

export function decodeKeyReport(payload: Buffer): KeyReport | undefined {
  const key = payload.length >= 4 ? KEYS[payload.readUInt8(0)] : undefined;
  if (key === undefined) return undefined;
  const flags = payload.readUInt8(1);
  return { key, end: flags >= 0x80, volume: flags & 0x3f, duration: payload.readUInt16BE(2) };
}

/** The packets of a key held for `frames` times 20 ms, to be sent 20 ms apart in place of audio. */
export function keyPress(stream: RtpStream, payloadType: number, key: string, frames = 5): RtpPacket[] {
  const packets = Array.from({ length: frames - 1 + END_PACKETS }, (_, i) => {
    const duration = Math.min(i + 1, frames) * FRAME_TICKS;
    const report = encodeKeyReport({ key, end: i + 1 >= frames, volume: VOLUME, duration });
    return { ...stream.packet(payloadType, report), marker: i === 0 };
  });
  stream.advance(packets.length * FRAME_TICKS);
  return packets;
}

// RTP packets, RFC 3550 §5.1.

import { randomInt } from "node:crypto";

const VERSION = 2;
const HEADER_BYTES = 12;

export interface RtpPacket {
  payloadType: number;
  marker: boolean;
  sequence: number;
  timestamp: number;
  ssrc: number;
  payload: Buffer;
}

export function serializeRtp(packet: RtpPacket): Buffer {
  const header = Buffer.alloc(HEADER_BYTES);
  header.writeUInt8(VERSION << 6, 0);
  header.writeUInt8((packet.marker ? 0x80 : 0) | packet.payloadType, 1);
  header.writeUInt16BE(packet.sequence, 2);
  header.writeUInt32BE(packet.timestamp, 4);
  header.writeUInt32BE(packet.ssrc, 8);
  return Buffer.concat([header, packet.payload]);
}

/** Gives `undefined` for anything but well-formed RTP. */
export function parseRtp(datagram: Buffer): RtpPacket | undefined {
  if (datagram.length < HEADER_BYTES) return undefined;
  const flags = datagram.readUInt8(0);
  if (flags >> 6 !== VERSION) return undefined;

  let start = HEADER_BYTES + 4 * (flags & 0x0f);
  if (flags & 0x10) {
    if (start + 4 > datagram.length) return undefined;
    start += 4 + 4 * datagram.readUInt16BE(start + 2);
  }
  const end = datagram.length - (flags & 0x20 ? datagram.readUInt8(datagram.length - 1) : 0);
  if (start > end) return undefined;

  return {
    payloadType: datagram.readUInt8(1) & 0x7f,
    marker: datagram.readUInt8(1) >= 0x80,
    sequence: datagram.readUInt16BE(2),
    timestamp: datagram.readUInt32BE(4),
    ssrc: datagram.readUInt32BE(8),
    payload: datagram.subarray(start, end),
  };
}

/** Numbers the packets of one sender. */
export class RtpStream {
  ssrc = randomInt(2 ** 32);
  sequence = randomInt(2 ** 16);
  timestamp = randomInt(2 ** 32);

  packet(payloadType: number, payload: Buffer): RtpPacket {
    const { ssrc, sequence, timestamp } = this;
    this.sequence = (sequence + 1) & 0xffff;
    return { payloadType, marker: false, sequence, timestamp, ssrc, payload };
  }

  /** Moves the RTP clock on. */
  advance(ticks: number): void {
    this.timestamp = (this.timestamp + ticks) >>> 0;
  }
}

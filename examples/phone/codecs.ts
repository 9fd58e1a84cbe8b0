import { decodeALaw, decodeMuLaw, encodeALaw, encodeMuLaw } from "./g711";
import { G722Decoder, G722Encoder } from "./g722";

/** Each of these codecs makes one byte for each tick of an 8 kHz RTP clock (RFC 3551 §4.5.2). */
export interface Codec {
  name: string;
  payloadType: number;
  sampleRate: number;
  /** G.722 has memory, so each stream needs an encoder or a decoder of its own. */
  encoder(): { encode(samples: Int16Array): Buffer };
  decoder(): { decode(payload: Uint8Array): Int16Array };
}

type Conversion = (value: number) => number;

function g711(name: string, payloadType: number, encode: Conversion, decode: Conversion): Codec {
  return {
    name,
    payloadType,
    sampleRate: 8000,
    encoder: () => ({ encode: (samples) => Buffer.from(samples.map(encode)) }),
    decoder: () => ({ decode: (payload) => new Int16Array(payload).map(decode) }),
  };
}

export const PCMU = g711("PCMU", 0, encodeMuLaw, decodeMuLaw);
export const PCMA = g711("PCMA", 8, encodeALaw, decodeALaw);
export const G722: Codec = {
  name: "G.722",
  payloadType: 9,
  sampleRate: 16000,
  encoder: () => new G722Encoder(),
  decoder: () => new G722Decoder(),
};

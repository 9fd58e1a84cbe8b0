// The examples have no real speech. A word, a sentence or a voice is a tone, which a program can check.

import { toneLevel } from "../phone";

/** The level of every voice and prompt: a fifth of full scale. */
export const LEVEL = 6553;

/** Whether the tone fills most of `audio`, which may be as short as one packet. */
export function holdsTone(audio: Int16Array, sampleRate: number, hertz: number): boolean {
  return toneLevel(audio, sampleRate, hertz) > LEVEL / 2;
}

/** How many milliseconds of these packets hold the tone. */
export function toneMs(packets: readonly Int16Array[], sampleRate: number, hertz: number): number {
  const holding = packets.filter((packet) => holdsTone(packet, sampleRate, hertz));
  return holding.reduce((ms, packet) => ms + (1000 * packet.length) / sampleRate, 0);
}

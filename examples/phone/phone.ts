import { createSocket, type Socket } from "node:dgram";
import { once } from "node:events";
import { isIPv6 } from "node:net";

import type { Codec } from "./codecs";
import { keyPress } from "./dtmf";
import { Pacer } from "./pacer";
import { parseRtp, type RtpPacket, RtpStream, serializeRtp } from "./rtp";
import { join, render, silence, type Sound } from "./sound";

const FRAME_MS = 20;
const FRAME_TICKS = 160;
const DTMF_PAYLOAD_TYPE = 101;

/** The media half of a telephone. It has no jitter buffer: it hears packets in the order they come. */
export class Phone {
  /** What the microphone picks up. */
  voice: Sound = silence;

  readonly codec: Codec;
  readonly #socket: Socket;
  readonly #stream = new RtpStream();
  readonly #keyPackets: RtpPacket[] = [];
  readonly #listeners = new Set<(samples: Int16Array) => void>();
  #utterance: { sound: Sound; leftMs: number; done: () => void } | undefined;
  #hungUp = false;

  static async open(codec: Codec, address = "127.0.0.1"): Promise<Phone> {
    const socket = createSocket(isIPv6(address) ? "udp6" : "udp4").bind(0, address);
    await once(socket, "listening");
    return new Phone(codec, socket);
  }

  private constructor(codec: Codec, socket: Socket) {
    this.codec = codec;
    this.#socket = socket;
    const decoder = codec.decoder();
    socket.on("message", (datagram) => {
      const packet = parseRtp(datagram);
      if (packet?.payloadType !== codec.payloadType) return;
      const samples = decoder.decode(packet.payload);
      for (const listener of this.#listeners) listener(samples);
    });
  }

  /** What an SDP offer would say about this phone. */
  get offer(): { address: string; port: number; codec: number; rfc2833pt: number } {
    const { address, port } = this.#socket.address();
    return { address, port, codec: this.codec.payloadType, rfc2833pt: DTMF_PAYLOAD_TYPE };
  }

  /** Sends a packet every 20 ms. Resolves after `hangUp()`. */
  async call(address: string, port: number): Promise<void> {
    const encoder = this.codec.encoder();
    const pacer = new Pacer();
    for (let elapsedMs = 0; !this.#hungUp; elapsedMs += FRAME_MS) {
      let packet = this.#keyPackets.shift();
      if (!packet) {
        const samples = render(this.#nextSound(), this.codec.sampleRate, FRAME_MS, elapsedMs);
        packet = this.#stream.packet(this.codec.payloadType, encoder.encode(samples));
        this.#stream.advance(FRAME_TICKS);
      }
      this.#socket.send(serializeRtp(packet), port, address);
      await pacer.wait(FRAME_MS);
    }
  }

  /** Sends `ms` of a sound in place of `voice`, however late timers run. Await one before the next. */
  speak(sound: Sound, ms: number): Promise<void> {
    return new Promise((done) => (this.#utterance = { sound, leftMs: ms, done }));
  }

  press(key: string): void {
    this.#keyPackets.push(...keyPress(this.#stream, DTMF_PAYLOAD_TYPE, key));
  }

  /** Resolves with the next `ms` of audio to arrive, at the codec's sample rate. */
  listen(ms: number): Promise<Int16Array> {
    const parts: Int16Array[] = [];
    let missing = (ms * this.codec.sampleRate) / 1000;
    return new Promise((resolve) => {
      const listener = (samples: Int16Array): void => {
        parts.push(samples);
        missing -= samples.length;
        if (missing > 0) return;
        this.#listeners.delete(listener);
        resolve(join(parts));
      };
      this.#listeners.add(listener);
    });
  }

  /** Returns a list that gains the audio of each packet from now on. */
  record(): readonly Int16Array[] {
    const packets: Int16Array[] = [];
    this.#listeners.add((samples) => packets.push(samples));
    return packets;
  }

  hangUp(): void {
    if (this.#hungUp) return;
    this.#hungUp = true;
    this.#socket.close();
  }

  #nextSound(): Sound {
    const utterance = this.#utterance;
    if (!utterance) return this.voice;
    utterance.leftMs -= FRAME_MS;
    if (utterance.leftMs <= 0) {
      this.#utterance = undefined;
      utterance.done();
    }
    return utterance.sound;
  }
}

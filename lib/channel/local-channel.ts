import { randomUUID } from "node:crypto";
import { EventEmitter } from "node:events";

import { checkString, wrongType } from "./fields.js";
import { checkPlayRecord, checkRecord, checkSoup } from "./media-options.js";
import type { NativeEngine, NativeEvent, NativeStats } from "./native.js";
import { checkDirection, checkRemote } from "./session-options.js";
import { closeStats, liveStats } from "./stats.js";
import type { Channel, ChannelEvents, ChannelStats, LocalDescription } from "./types.js";

/** What a channel needs from the engine that it runs on. */
export interface ChannelHost {
  readonly native: NativeEngine;
  readonly openchannel: Channel["openchannel"];
  /** The channel's `close` event is now awaited. */
  closing(handle: number): void;
}

/** A channel whose media this process carries. */
export class LocalChannel implements Channel {
  readonly id: string;
  readonly uuid = randomUUID();
  readonly local: LocalDescription;
  readonly em = new EventEmitter<ChannelEvents>();

  readonly #host: ChannelHost;
  readonly #handle: number;
  #open = true;
  #finalStats: NativeStats | undefined;

  constructor(host: ChannelHost, handle: number, id: string | undefined, local: LocalDescription) {
    this.#host = host;
    this.#handle = handle;
    this.id = id ?? randomUUID();
    this.local = local;
  }

  close(reason?: unknown): boolean {
    return this.#command((native, handle) => {
      this.#open = false;
      native.close(handle, typeof reason === "string" ? reason : "requested");
      this.#host.closing(handle);
    });
  }

  remote(options: unknown): boolean {
    const remote = checkRemote(options);
    return remote !== undefined && this.#command((native, handle) => native.remote(handle, remote));
  }

  direction(options?: unknown): boolean {
    const { send, recv } = checkDirection(options);
    return this.#command((native, handle) => native.direction(handle, send, recv));
  }

  echo(): boolean {
    return this.#command((native, handle) => native.echo(handle));
  }

  mix(other: unknown): boolean {
    if (typeof other !== "object" || other === null || !(#handle in other)) {
      throw wrongType("other", "a channel", other);
    }
    return other.#open && this.#command((native, handle) => native.mix(handle, other.#handle));
  }

  unmix(): boolean {
    return this.#command((native, handle) => native.unmix(handle));
  }

  dtmf(digits: unknown): Promise<void> {
    return new Promise((resolve) => {
      const text = checkString(digits, "digits");
      this.#command((native, handle) => native.dtmf(handle, text));
      resolve();
    });
  }

  play(soup: unknown): boolean {
    const play = checkSoup(soup);
    return play !== undefined && this.#command((native, handle) => native.play(handle, play));
  }

  stopplay(): boolean {
    return this.#command((native, handle) => native.stopPlay(handle));
  }

  pauseplay(): boolean {
    return this.#command((native, handle) => native.pausePlay(handle, true));
  }

  resumeplay(): boolean {
    return this.#command((native, handle) => native.pausePlay(handle, false));
  }

  record(options: unknown): boolean {
    const request = checkRecord(options);
    if (request === undefined) return false;
    return this.#command((native, handle) => {
      if (request.action === "finish") native.finishRecord(handle, request.native.path);
      else if (request.action === "pause") native.pauseRecord(handle, request.native.path);
      else native.record(handle, request.native);
    });
  }

  playrecord(options: unknown): boolean {
    const request = checkPlayRecord(options);
    if (request === undefined) return false;
    return this.#command((native, handle) => {
      native.play(handle, request.play, request.concurrent ? undefined : request.record);
      if (request.concurrent) native.record(handle, request.record);
    });
  }

  stats(): ChannelStats {
    return liveStats(this.#finalStats ?? this.#host.native.stats(this.#handle));
  }

  openchannel(...args: Parameters<Channel["openchannel"]>): Promise<Channel> {
    return this.#host.openchannel(...args);
  }

  /** Notes that the engine has let go of a channel. It must know before any listener runs. */
  static markClosed(channel: LocalChannel, stats: NativeStats): void {
    channel.#open = false;
    channel.#finalStats = stats;
  }

  static deliver(channel: LocalChannel, { channel: _handle, stats, ...fields }: NativeEvent): void {
    const event = stats === undefined ? fields : { ...fields, stats: closeStats(stats) };
    const em = channel.em as EventEmitter;
    for (const name of event.action === "warning" ? [event.action] : ["all", event.action]) {
      try {
        em.emit(name, event);
      } catch (error) {
        // It becomes an uncaught exception, but costs no other listener or channel its event.
        process.nextTick(() => {
          throw error;
        });
      }
    }
  }

  #command(send: (native: NativeEngine, handle: number) => void): boolean {
    if (!this.#open) return false;
    send(this.#host.native, this.#handle);
    return true;
  }
}

// A server as a node sees it, and the channels that the node carries for it.

import { LocalChannel } from "../../channel/local-channel.js";
import type { Message } from "../types.js";
import type { Session } from "../wire/session.js";
import type { ServedStream } from "./served-streams.js";
import { Turns } from "./turns.js";

export class Hosted {
  readonly id: unknown;
  readonly channel: LocalChannel;
  readonly client: Client;
  /** Hooks may be asynchronous, so commands queue up, and so do events. */
  readonly commands = new Turns();
  readonly events = new Turns();
  /** The uuid of the channel that it coaches. */
  pupil: string | undefined;
  /** How many of its waiting commands will join it to a group, and how many will take it out of one. */
  joins = 0;
  departures = 0;

  constructor(id: unknown, channel: LocalChannel, client: Client) {
    [this.id, this.channel, this.client] = [id, channel, client];
  }
}

export interface TrunkPort {
  /** Absent until it has opened. */
  channel?: LocalChannel;
  readonly commands: Turns;
}

export class Client {
  /** Clients with the same owner see each other's channels: a plain server dials anew for each. */
  readonly owner: unknown;
  readonly hosted = new Set<Hosted>();
  /** Those with a departure waiting for a hook. */
  readonly leaving = new Set<Hosted>();
  readonly trunks = new Map<unknown, TrunkPort>();
  readonly streams = new Map<unknown, ServedStream>();
  /** Absent for a server that speaks only the JSON framing. */
  session: Session | undefined;
  send: (message: Message) => void;
  /** Counts the servers that it has been: replies to one are of no use to the next. */
  generation = 0;
  gone = false;

  constructor(send: (message: Message) => void, owner?: string) {
    this.send = send;
    this.owner = owner ?? this;
  }

  /**
   * The queues that joining these channels must wait for: their own, and that of any channel that was told
   * to leave them first. It would otherwise hear the next call for as long as its hook took.
   */
  queuesForJoining(members: readonly Hosted[]): Turns[] {
    const groups = this.leaving.size === 0 ? [] : members.map(({ channel }) => LocalChannel.group(channel));
    const inTheWay = [...this.leaving].filter(
      ({ joins, channel }) => joins > 0 || groups.includes(LocalChannel.group(channel)),
    );
    return [...members, ...inTheWay].map(({ commands }) => commands);
  }

  dropStreams(): void {
    for (const stream of this.streams.values()) stream.destroy();
    this.streams.clear();
  }

  /** Closes all that the server had. */
  end(reason: string): void {
    this.gone = true;
    this.dropStreams();
    for (const { channel } of [...this.hosted, ...this.trunks.values()]) channel?.close(reason);
    this.trunks.clear();
  }
}

// Keeps a call alive while the peer holds it.
//
// A peer that says `sendonly` may play music or send nothing at all. A channel that listens to nothing closes
// after 20 s, and one that does not listen misses the music, so it listens only while packets are coming.

import type { Channel } from "../channel/types.js";

const CHECK_MS = 2000;

/** Starts with the channel listening. Returns the function that stops the watch. */
export function watchHold(channel: Channel): () => void {
  let [watching, listening] = [true, true];
  let previous: number | undefined;

  const check = async (): Promise<void> => {
    const count = await packetsIn(channel);
    const coming = count !== undefined && count !== previous;
    previous = count;
    if (!watching || coming === listening) return;
    listening = coming;
    if (!channel.direction({ send: false, recv: coming })) stop();
  };
  const timer = setInterval(() => void check(), CHECK_MS).unref();
  const stop = (): void => {
    watching = false;
    clearInterval(timer);
    channel.em.off("close", stop);
  };
  channel.em.on("close", stop);
  return stop;
}

/** `undefined` if the channel's node cannot say, when losing the music is better than losing the call. */
async function packetsIn(channel: Channel): Promise<number | undefined> {
  try {
    return (await channel.stats()).in.count;
  } catch {
    return undefined;
  }
}

import { once } from "node:events";

import { type Channel, type OpenOptions, projectrtp } from "rtpmesh";

import { type Codec, Phone } from "../phone";
import { say } from "./run";

/** A person, their phone and the engine's channel to it. */
export interface Caller {
  name: string;
  phone: Phone;
  channel: Channel;
}

/** Does what SIP would: tells each end where the other listens. */
export async function dialIn(name: string, codec: Codec, options?: OpenOptions): Promise<Caller> {
  const phone = await Phone.open(codec);
  const channel = await projectrtp.openchannel({ ...options, remote: phone.offer });
  void phone.call(channel.local.address, channel.local.port);
  say(name, `calls with ${codec.name}, from port ${phone.offer.port} to port ${channel.local.port}`);
  return { name, phone, channel };
}

export async function hangUp({ phone, channel }: Caller): Promise<void> {
  await Promise.all([once(channel.em, "close"), channel.close()]);
  phone.hangUp();
}

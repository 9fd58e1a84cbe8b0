// A node's ends of trunks.

import { createPublicKey, diffieHellman, generateKeyPairSync, hkdfSync } from "node:crypto";

import { checkString } from "../../channel/fields.js";
import { LocalChannel } from "../../channel/local-channel.js";
import { openTrunk } from "../../channel/local.js";
import type { Message } from "../types.js";
import type { Client, Hosted } from "./client.js";
import { together, Turns } from "./turns.js";

/** An AES-256 key and a 96-bit salt. */
const KEY_BYTES = 44;

/** Opens, aims and closes trunks, and joins groups that a conference has brought together. */
export class TrunkPorts {
  /** Two nodes derive a trunk's keys from each other's, so the keys never cross a link. */
  readonly #keys = generateKeyPairSync("x25519");
  readonly publicKey = this.#keys.publicKey.export({ format: "jwk" }).x;

  /** `members` are the channels named that are still open. `reply` takes the outcome, or an error. */
  handle(
    client: Client,
    message: Message,
    members: Hosted[],
    reply: (outcome: Message | Error) => void,
  ): void {
    const { channel: verb, trunk: id } = message;
    if (verb === "trunk") client.trunks.set(id, { commands: new Turns() });
    const port = client.trunks.get(id);

    together([...client.queuesForJoining(members), ...(port ? [port.commands] : [])], (done) => {
      try {
        if (verb === "merge") {
          merge(members.map(({ channel }) => channel));
        } else if (verb === "untrunk") {
          port?.channel?.close();
          client.trunks.delete(id);
        } else if (port === undefined || client.gone) {
          throw new Error("the trunk has closed");
        } else if (verb === "trunk") {
          port.channel = this.#open(message, members);
        } else if (port.channel?.remote(message.remote) !== true) {
          throw new Error(
            `cannot send a trunk to ${JSON.stringify(message.remote)}; check the node's address`,
          );
        }
        reply({ local: port?.channel?.local });
      } catch (error) {
        reply(error as Error);
      }
      done();
    });
  }

  #open({ key, salt, first, role }: Message, members: Hosted[]): LocalChannel {
    const member = members[0]?.channel;
    if (member === undefined) throw new Error("the trunk's channels have closed");
    const publicKey = createPublicKey({
      format: "jwk",
      key: { kty: "OKP", crv: "X25519", x: checkString(key, "key") },
    });
    const shared = diffieHellman({ privateKey: this.#keys.privateKey, publicKey });
    const keys = Buffer.from(
      hkdfSync("sha256", shared, checkString(salt, "salt"), "rtpmesh trunk", 2 * KEY_BYTES),
    );
    const [one, other] = [keys.subarray(0, KEY_BYTES), keys.subarray(KEY_BYTES)];
    const [send, receive] = first === true ? [one, other] : [other, one];

    const trunk = openTrunk({
      keys: { suite: "AEAD_AES_256_GCM", send, receive, mkiLength: 0 },
      privateLine: role === "coach",
    });
    trunk.direction({ send: role !== "pupil", recv: role !== "coach" });
    if (role === "coach") member.configure({ coach: trunk });
    if (role === "pupil") trunk.configure({ coach: member });
    merge([...members.map(({ channel }) => channel), trunk]);
    return trunk;
  }
}

function merge(channels: LocalChannel[]): void {
  for (const [index, channel] of channels.entries()) {
    channels.slice(0, index).some((earlier) => LocalChannel.merge(earlier, channel));
  }
}

/** As much of rtpengine's ng control protocol, in its JSON form, as setting up a call needs. */

import { type Socket, createSocket } from "node:dgram";
import { on, once } from "node:events";

import { HOST, PORTS } from "./program";

interface Reply {
  result: string;
  sdp?: string;
  "error-reason"?: string;
}

async function bound(): Promise<Socket> {
  const socket = createSocket("udp4").bind(0, HOST);
  await once(socket, "listening");
  return socket;
}

export class NgClient {
  /** Below the ports that Linux hands out, so that none of the generator's sockets can take it. */
  readonly serverPort = PORTS.start - 1;
  readonly #socket: Socket;
  #cookie = 0;

  private constructor(socket: Socket) {
    this.#socket = socket;
  }

  static async create(): Promise<NgClient> {
    return new NgClient(await bound());
  }

  async request(command: object, timeoutMs = 5000): Promise<Reply> {
    const prefix = `${++this.#cookie} `;
    const messages = on(this.#socket, "message", { signal: AbortSignal.timeout(timeoutMs) });
    this.#socket.send(prefix + JSON.stringify(command), this.serverPort, HOST);

    for await (const [datagram] of messages as AsyncIterable<[Buffer]>) {
      const text = datagram.toString();
      if (!text.startsWith(prefix)) continue;
      const reply = JSON.parse(text.slice(prefix.length)) as Reply;
      if (reply.result === "error") throw new Error(`rtpengine refused: ${reply["error-reason"] ?? text}`);
      return reply;
    }
    throw new Error("the ng socket closed");
  }

  close(): void {
    this.#socket.close();
  }
}

/** As much of rtpengine's ng control protocol, in its JSON form, as setting up a call needs. */

import { type Socket, createSocket } from "node:dgram";
import { on, once } from "node:events";

import { HOST } from "./program";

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
  /** A port that was free a moment ago, for the server to listen on. */
  readonly serverPort: number;
  readonly #socket: Socket;
  #cookie = 0;

  private constructor(socket: Socket, serverPort: number) {
    this.#socket = socket;
    this.serverPort = serverPort;
  }

  static async create(): Promise<NgClient> {
    const [socket, placeholder] = await Promise.all([bound(), bound()]);
    const { port } = placeholder.address();
    await once(placeholder.close(), "close");
    return new NgClient(socket, port);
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

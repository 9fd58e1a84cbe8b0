// A conference that browsers join.                              npx tsx examples/browser-conference.ts
//
// Open the address that it prints in two tabs, with headphones on. The page posts its offer to /calls, and
// gets the answer and the address of its call.
//
// Anyone who can reach the page can join, so it is served on loopback. MEDIA_ADDRESS puts the audio on another
// of this machine's addresses; the page then needs an HTTPS proxy, or browsers give it no microphone.

import { readFileSync } from "node:fs";
import { type IncomingMessage, type ServerResponse, createServer } from "node:http";
import type { AddressInfo } from "node:net";
import path from "node:path";
import { text } from "node:stream/consumers";

import { type Channel, projectrtp } from "rtpmesh";
import { MediaSession } from "rtpmesh/sdp";

import { engineOptions } from "./support";

const PAGE = readFileSync(path.join(__dirname, "browser-conference.html"));
const MEDIA_ADDRESS = process.env.MEDIA_ADDRESS ?? "127.0.0.1";
const LARGEST_OFFER = 65536;

/** By `uuid`, which only the member's own page is told. */
const members = new Map<string, Channel>();

async function join(offer: string): Promise<{ answer: string; uuid: string }> {
  const channel = await projectrtp.openchannel();
  try {
    const session = new MediaSession(channel, { secure: true });
    const answer = session.answer(offer);
    // Without ICE, an offer could aim the conference's audio at anyone.
    if (!session.agreed?.ice) throw new Error("the offer does not use ICE");
    const [other] = members.values();
    members.set(channel.uuid, channel);
    channel.em.on("close", () => members.delete(channel.uuid));
    // A browser that crashes, or loses its network, does not say goodbye.
    channel.em.on("ice", ({ event }) => void (event === "expired" && channel.close()));
    channel.em.on("dtls", ({ event }) => void (event === "failed" && channel.close()));
    if (other) await channel.mix(other);
    return { answer, uuid: channel.uuid };
  } catch (error) {
    void channel.close();
    throw error;
  }
}

async function respond(request: IncomingMessage, response: ServerResponse): Promise<ServerResponse> {
  const { method, url = "", headers } = request;
  if (method === "GET" && url === "/") {
    return response.writeHead(200, { "content-type": "text/html; charset=utf-8" }).end(PAGE);
  }
  if (method === "POST" && url === "/calls") {
    // Another site's page cannot send this type without a permission that we never give.
    if (headers["content-type"] !== "application/sdp") return response.writeHead(415).end();
    if (!(Number(headers["content-length"]) <= LARGEST_OFFER)) return response.writeHead(413).end();
    const { answer, uuid } = await join(await text(request));
    return response
      .writeHead(201, { "content-type": "application/sdp", location: `calls/${uuid}` })
      .end(answer);
  }

  const member = members.get(url.slice("/calls/".length));
  if (member && method === "GET") {
    const { quality, security } = await member.stats();
    const status = JSON.stringify({ members: members.size, quality, suite: security.suite });
    return response.writeHead(200, { "content-type": "application/json" }).end(status);
  }
  if (member && method === "DELETE") {
    await member.close();
    return response.writeHead(204).end();
  }
  return response.writeHead(404).end();
}

projectrtp.run({ ...engineOptions(), bind: MEDIA_ADDRESS });
projectrtp.setaddress(MEDIA_ADDRESS);

const server = createServer((request, response) => {
  respond(request, response).catch((error: unknown) => {
    response.writeHead(400, { "content-type": "text/plain" }).end(String(error));
  });
});
server.listen(Number(process.env.PORT ?? 8080), "127.0.0.1", () => {
  console.log(`Open http://127.0.0.1:${(server.address() as AddressInfo).port}/`);
});

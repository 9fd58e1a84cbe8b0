// Makes links over TCP, TLS and WebSocket.

import { once } from "node:events";
import http from "node:http";
import https from "node:https";
import net from "node:net";
import tls from "node:tls";

import { createWebSocketStream, WebSocket, WebSocketServer } from "ws";

import type { LinkOptions, Logger } from "../types.js";
import { isLoopback, urlOf, type Endpoint } from "./endpoint.js";
import { MAX_BODY } from "./frames.js";
import { Link } from "./link.js";

/** For each of the transport's handshake and the protocol's. */
export const HANDSHAKE_MS = 5000;
const MAX_CONNECTIONS = 16384;
/** A batch is flushed once it reaches the size of the longest frame, so it stays below two. */
const WEBSOCKET = { maxPayload: 3 * MAX_BODY, perMessageDeflate: false };

/** Connects to `address`, which is one of the host's; a certificate must still name the host. */
export async function dial(
  endpoint: Endpoint,
  options: LinkOptions,
  stop: AbortSignal,
  address = endpoint.host,
): Promise<Link> {
  const { host, port } = endpoint;
  stop.throwIfAborted();
  const servername = net.isIP(host) === 0 ? host : undefined;
  const socket = endpoint.secure
    ? tls.connect({ servername, ...options.tls, host: address, port })
    : net.connect({ host: address, port });
  const timer = setTimeout(() => socket.destroy(new Error("timed out connecting")), HANDSHAKE_MS);
  const abort = (): void => void socket.destroy(new Error("stopped"));
  stop.addEventListener("abort", abort);
  try {
    await once(socket, endpoint.secure ? "secureConnect" : "connect");
    if (!endpoint.websocket) return new Link(socket, socket);
    const websocket = new WebSocket(urlOf(endpoint), { ...WEBSOCKET, createConnection: () => socket });
    await once(websocket, "open");
    return new Link(createWebSocketStream(websocket), socket);
  } catch (error) {
    socket.destroy();
    throw error;
  } finally {
    clearTimeout(timer);
    stop.removeEventListener("abort", abort);
  }
}

export interface Listener {
  readonly port: number;
  /** Frees the port. Links already made stay up. */
  close(): void;
}

export async function listen(
  endpoint: Endpoint,
  options: LinkOptions & { logger?: Logger },
  onLink: (link: Link) => void,
): Promise<Listener> {
  if (endpoint.secure && !(options.tls?.cert ?? options.tls?.pfx ?? options.tls?.SNICallback)) {
    throw new TypeError(`listening on ${urlOf(endpoint)} needs tls.key and tls.cert`);
  }
  const server = (endpoint.websocket ? websocketServer : streamServer)(endpoint, options, onLink);
  server.maxConnections = MAX_CONNECTIONS;
  await once(server.listen(endpoint.port, endpoint.host), "listening");
  // Running out of descriptors fails one accept, and must not end the process.
  server.on("error", (error) => options.logger?.warn(`cannot accept a link: ${error.message}`));

  const { port } = server.address() as net.AddressInfo;
  if (options.secret === undefined && !isLoopback(endpoint.host)) {
    const warning = `${urlOf({ ...endpoint, port })} has no secret: anyone who can reach it can take part`;
    if (options.logger === undefined) process.emitWarning(warning, { code: "RTPMESH_NO_SECRET" });
    else options.logger.warn(warning);
  }
  return { port, close: () => void server.close() };
}

function streamServer(endpoint: Endpoint, options: LinkOptions, onLink: (link: Link) => void): net.Server {
  const accept = (socket: net.Socket): void => onLink(new Link(socket, socket));
  if (!endpoint.secure) return net.createServer(accept);
  const server = tls.createServer({ handshakeTimeout: HANDSHAKE_MS, ...options.tls }, accept);
  return server.on("tlsClientError", (_error, socket) => socket.destroy());
}

function websocketServer(endpoint: Endpoint, options: LinkOptions, onLink: (link: Link) => void): net.Server {
  const limits = {
    headersTimeout: HANDSHAKE_MS,
    requestTimeout: HANDSHAKE_MS,
    connectionsCheckingInterval: 1000,
  };
  const server = endpoint.secure
    ? https.createServer({ ...limits, handshakeTimeout: HANDSHAKE_MS, ...options.tls })
    : http.createServer(limits);
  const upgrades = new WebSocketServer({
    ...WEBSOCKET,
    noServer: true,
    clientTracking: false,
    path: endpoint.path,
  });
  server.setTimeout(HANDSHAKE_MS);
  server.on("request", (_request, response: http.ServerResponse) =>
    response.writeHead(426, { connection: "close" }).end(),
  );
  return server.on("upgrade", (request: http.IncomingMessage, socket: net.Socket, head: Buffer) => {
    // Only browsers send this header, and no web page has any business here.
    if (request.headers.origin !== undefined) return void socket.destroy();
    upgrades.handleUpgrade(request, socket, head, (websocket) =>
      onLink(new Link(createWebSocketStream(websocket), socket)),
    );
  });
}

import { once } from "node:events";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";

import type { HostPort } from "./values.js";

const REQUEST_MS = 5000;
/** Descriptors are for calls. */
const MAX_CONNECTIONS = 256;

export interface HealthServer {
  readonly port: number;
  close(): void;
}

/** `/health` holds through a drain or a lost link, when a restart would only cut calls. `/ready` does not. */
export async function serveHealth({ host, port }: HostPort, ready: () => boolean): Promise<HealthServer> {
  const answer = (method = "", url = ""): [number, string] => {
    const [path] = url.split("?");
    if (path !== "/health" && path !== "/ready") return [404, "not found"];
    if (method !== "GET" && method !== "HEAD") return [405, "method not allowed"];
    if (path === "/health") return [200, "ok"];
    return ready() ? [200, "ready"] : [503, "not ready"];
  };
  const limits = { headersTimeout: REQUEST_MS, requestTimeout: REQUEST_MS };
  const server = createServer(limits, ({ method, url }, response) => {
    const [status, text] = answer(method, url);
    response.writeHead(status, { "content-type": "text/plain", allow: "GET, HEAD", connection: "close" });
    response.end(`${text}\n`);
  });
  server.maxConnections = MAX_CONNECTIONS;
  server.setTimeout(REQUEST_MS);
  await once(server.listen(port, host), "listening");
  // Running out of descriptors fails one accept, and must not end the process.
  server.on("error", () => undefined);
  return {
    port: (server.address() as AddressInfo).port,
    close: () => server.close().closeAllConnections(),
  };
}

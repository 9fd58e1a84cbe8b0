/** The control server, and the work that is timed on it. */

import { createSocket } from "node:dgram";
import { once } from "node:events";

import { type Channel, type OpenOptions, projectrtp } from "rtpmesh";

import { collectGarbage, fail, serve } from "../hosted";
import { HOST, type Leg } from "../programs/program";
import { PAYLOAD_TYPES } from "../scenarios";
import type { ChannelCost, ServerRequest } from "./messages";

/** How many are under way at once. The larger number is ten for each simulated node. */
const IN_FLIGHT = { sequences: 200, channels: 2000 };

/** The far end of every channel that the generator does not drive. Its one port takes RTCP too. */
const REMOTE = { address: HOST, port: 0, codec: PAYLOAD_TYPES.pcmu, rtcpmux: true };

async function listen(): Promise<{ url: string }> {
  const phone = createSocket("udp4").bind(0, HOST);
  await once(phone, "listening");
  REMOTE.port = phone.address().port;
  return { url: `tcp://${HOST}:${(await projectrtp.server.listen(`tcp://${HOST}:0`)).port}` };
}

async function pipelined(lanes: number, more: () => boolean, work: () => Promise<unknown>): Promise<void> {
  const lane = async (): Promise<void> => {
    while (more()) await work();
  };
  await Promise.all(Array.from({ length: lanes }, lane));
}

async function open(params: OpenOptions): Promise<Channel> {
  const channel = await projectrtp.openchannel(params);
  channel.em.on("warning", ({ event, reason }) => fail(`${event}: ${reason}`));
  return channel;
}

async function close(channel: Channel): Promise<void> {
  const event = await channel.close();
  const reason = typeof event === "boolean" ? "no event" : event.reason;
  if (reason !== "requested") throw new Error(`a channel closed with ${reason}`);
}

/** A call's legs go to the nodes in turn, so with two nodes every bridge crosses between them. */
async function bridge(calls: Leg[][]): Promise<{ ports: number[] }> {
  const nodes = projectrtp.server.nodes();
  const ports: number[] = [];
  for (const call of calls) {
    const channels = await Promise.all(
      call.map(({ port, codec }, member) =>
        open({
          remote: { address: HOST, port, codec: PAYLOAD_TYPES[codec] },
          nodeinstance: nodes[member % nodes.length]?.instance,
        }),
      ),
    );
    const used = new Set(channels.map((channel) => channel.connection?.instance));
    if (used.size !== nodes.length) throw new Error(`a call is on ${used.size} of ${nodes.length} nodes`);
    for (const other of channels.slice(1)) await channels[0]?.mix(other);
    ports.push(...channels.map((channel) => channel.local.port));
  }
  return { ports };
}

async function sequence(): Promise<void> {
  const [a, b] = await Promise.all([open({ remote: REMOTE }), open({ remote: REMOTE })]);
  const mixed = new Promise((resolve) => b.em.once("mix", resolve));
  await a.mix(b);
  await mixed;
  await Promise.all([close(a), close(b)]);
}

async function sequences(warmupMs: number, windowMs: number): Promise<{ perSecond: number }> {
  const start = performance.now() + warmupMs;
  const end = start + windowMs;
  let done = 0;
  await pipelined(
    IN_FLIGHT.sequences,
    () => performance.now() < end,
    async () => {
      await sequence();
      const now = performance.now();
      if (now >= start && now < end) done += 1;
    },
  );
  return { perSecond: (1000 * done) / windowMs };
}

function liveHeap(): number {
  collectGarbage();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

async function timed(work: () => Promise<void>): Promise<{ elapsedUs: number; cpuUs: number }> {
  const [start, before] = [performance.now(), process.cpuUsage()];
  await work();
  const { user, system } = process.cpuUsage(before);
  return { elapsedUs: 1000 * (performance.now() - start), cpuUs: user + system };
}

async function hold(count: number): Promise<ChannelCost> {
  const channels: Channel[] = [];
  let [opened, closed] = [0, 0];
  const openOne = async (): Promise<number> => channels.push(await open({ remote: REMOTE }));
  const closeOne = (): Promise<void> => close(channels[closed++]!);

  const empty = liveHeap();
  const opening = await timed(() => pipelined(IN_FLIGHT.channels, () => opened++ < count, openOne));
  const full = liveHeap();
  const closing = await timed(() => pipelined(IN_FLIGHT.channels, () => closed < count, closeOne));
  return {
    elapsedUs: (opening.elapsedUs + closing.elapsedUs) / count,
    cpuUs: (opening.cpuUs + closing.cpuUs) / count,
    heapBytes: (full - empty) / count,
  };
}

serve<ServerRequest>(async (request) => {
  switch (request.task) {
    case "listen":
      return listen();
    case "nodes":
      while (projectrtp.server.nodes().filter(({ state }) => state === "active").length < request.count) {
        await projectrtp.server.get()?.waitfornewconnection();
      }
      return {};
    case "bridge":
      return bridge(request.calls);
    case "sequences":
      return sequences(request.warmupMs, request.windowMs);
    case "hold":
      return hold(request.channels);
  }
});

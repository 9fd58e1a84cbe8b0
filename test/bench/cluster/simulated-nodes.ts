/** Many nodes in one process. Their links and protocol are real; their engines only count. */

import { randomUUID } from "node:crypto";
import { EventEmitter } from "node:events";

import { type Channel, type ChannelListener, type CloseEvent, type EngineStats, projectrtp } from "rtpmesh";
import { interface as NodeInterface } from "rtpmesh/lib/node";

import { serve } from "../hosted";
import { HOST, PORTS } from "../programs/program";
import type { SimulatedNodesRequest } from "./messages";

const CAPACITY = 5000;

/** A real channel's description and last event, so that messages have their true size. */
interface Model {
  local: Channel["local"];
  close: CloseEvent;
}

class CountingEngine {
  readonly #model: Model;
  #created = 0;
  #closed = 0;

  constructor(model: Model) {
    this.#model = model;
  }

  stats(): EngineStats {
    const [totalcreated, totalclosed] = [this.#created, this.#closed];
    const current = totalcreated - totalclosed;
    return { channel: { current, available: CAPACITY - current, totalcreated, totalclosed }, workercount: 1 };
  }

  openchannel(_params: unknown, listener: ChannelListener): Promise<Channel> {
    const { local, close } = this.#model;
    this.#created += 1;
    const channel = {
      uuid: randomUUID(),
      local,
      em: new EventEmitter(),
      stats: () => close.stats,
      close: (): void => {
        this.#closed += 1;
        listener(close);
      },
    };
    // It has only what a node uses of a channel that is opened and closed.
    return Promise.resolve(channel as unknown as Channel);
  }
}

async function takeModel(): Promise<Model> {
  projectrtp.run({ workers: 1, bind: HOST, ports: PORTS });
  const channel = await projectrtp.openchannel();
  const closed = new Promise<CloseEvent>((resolve) => channel.em.once("close", resolve));
  void channel.close();
  const model = { local: channel.local, close: await closed };
  await projectrtp.shutdown();
  return model;
}

serve<SimulatedNodesRequest>(async ({ url, count }) => {
  const model = await takeModel();
  for (let made = 0; made < count; made++) {
    await NodeInterface.create(new CountingEngine(model)).connect(url);
    NodeInterface.clean();
  }
  return {};
});

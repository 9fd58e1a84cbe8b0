// The process's one server and one node, and the objects through which projectrtp's callers reach them.

import { isObject, wrongType } from "../channel/fields.js";
import { MediaNode, type MediaEngine } from "./node/media-node.js";
import { ControlServer } from "./server/control-server.js";
import type { NodeAddress, NodeInfo, NodeOptions, RtpNode, RtpServer, ServerOptions } from "./types.js";
import { isUrl, parseUrl, tcpEndpoint } from "./wire/endpoint.js";

const LOOPBACK = "127.0.0.1";

/** @internal */
export const current: { server?: ControlServer; node?: MediaNode } = {};

function server(): ControlServer {
  const created: ControlServer =
    current.server ?? new ControlServer(() => current.server === created && delete current.server);
  return (current.server = created);
}

function node(engine: MediaEngine): MediaNode {
  const created: MediaNode =
    current.node ?? new MediaNode(engine, () => current.node === created && delete current.node);
  return (current.node = created);
}

/** What `projectrtp.server` and `projectrtp.proxy` have in common. */
class NodeListing {
  /** Adds a listening node, or a name for several. From now on channels open on nodes. */
  addnode(address: NodeAddress): RtpServer {
    if (!isObject(address)) throw wrongType("node", "an object", address);
    return server().setnodes([...this.getnodes(), address]);
  }

  /** Replaces the list. Nodes that are taken off it keep their calls, and get no new ones. */
  setnodes(addresses: NodeAddress[]): RtpServer {
    if (!Array.isArray(addresses)) throw wrongType("nodes", "an array", addresses);
    return server().setnodes(addresses);
  }

  getnodes(): NodeAddress[] {
    return current.server?.getnodes() ?? [];
  }

  /** Empties the list. From now on channels open in this process. */
  clearnodes(): void {
    current.server?.setnodes([]);
  }

  nodes(): NodeInfo[] {
    return current.server?.nodes() ?? [];
  }

  get(): RtpServer | undefined {
    return current.server;
  }
}

export class ServerInterface extends NodeListing {
  static create(): ServerInterface {
    return new ServerInterface();
  }

  static get(): RtpServer | undefined {
    return current.server;
  }

  static async destroy(): Promise<void> {
    await current.server?.destroy();
  }

  /** Sets options for the links made from now on. Listeners put on the result miss no event. */
  configure(options: ServerOptions): RtpServer {
    return server().configure(options);
  }

  /** Lets nodes dial in. From now on channels open on nodes. */
  listen(url: string, options?: ServerOptions): Promise<RtpServer>;
  listen(port?: number, address?: string, em?: unknown, options?: ServerOptions): Promise<RtpServer>;
  async listen(
    where?: unknown,
    second?: unknown,
    _em?: unknown,
    options?: ServerOptions,
  ): Promise<RtpServer> {
    if (isUrl(where))
      return server()
        .configure(second as ServerOptions)
        .listen(parseUrl(where));
    return server()
      .configure(options)
      .listen(tcpEndpoint(second, where, LOOPBACK));
  }

  stats(): { nodecount: number } {
    return current.server?.stats() ?? { nodecount: 0 };
  }
}

export class NodeInterface {
  readonly #engine: MediaEngine;

  constructor(engine: MediaEngine) {
    this.#engine = engine;
  }

  static create(engine: MediaEngine): NodeInterface {
    return new NodeInterface(engine);
  }

  static destroy(): void {
    current.node?.destroy();
  }

  /** Forgets the current node without stopping it. */
  static clean(): void {
    delete current.node;
  }

  /** Sets options for the links made from now on. Hooks put on the result miss no command. */
  configure(options: NodeOptions): RtpNode {
    return node(this.#engine).configure(options);
  }

  /** Dials a server, now and whenever the link drops. Call it for each server. */
  connect(url: string, options?: NodeOptions): Promise<RtpNode>;
  connect(port?: number, host?: string, options?: NodeOptions): Promise<RtpNode>;
  async connect(where?: unknown, second?: unknown, options?: NodeOptions): Promise<RtpNode> {
    const endpoint = isUrl(where) ? parseUrl(where) : tcpEndpoint(second, where, LOOPBACK);
    return node(this.#engine)
      .configure(isUrl(where) ? (second as NodeOptions) : options)
      .connect(endpoint);
  }

  /** Lets servers dial in. */
  listen(url: string, options?: NodeOptions): Promise<RtpNode>;
  listen(address?: string, port?: number, options?: NodeOptions): Promise<RtpNode>;
  async listen(where?: unknown, second?: unknown, options?: NodeOptions): Promise<RtpNode> {
    const endpoint = isUrl(where) ? parseUrl(where) : tcpEndpoint(where, second, LOOPBACK);
    return node(this.#engine)
      .configure(isUrl(where) ? (second as NodeOptions) : options)
      .listen(endpoint);
  }

  get(): RtpNode | undefined {
    return current.node;
  }
}

/** The same server and node, with the arguments in another order. */
export class ProxyInterface extends NodeListing {
  readonly #server: ServerInterface;
  readonly #node: NodeInterface;

  constructor(server: ServerInterface, node: NodeInterface) {
    super();
    [this.#server, this.#node] = [server, node];
  }

  listen(em?: unknown, address?: string, port?: number): Promise<RtpServer> {
    return this.#server.listen(port, address, em);
  }

  connect(port?: number, host?: string): Promise<RtpNode> {
    return this.#node.connect(port, host);
  }

  node(): RtpNode | undefined {
    return current.node;
  }

  stats(): { server: { nodecount: number }; node: Record<string, never> } {
    return { server: this.#server.stats(), node: {} };
  }
}

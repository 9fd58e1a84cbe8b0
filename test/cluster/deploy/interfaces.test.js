const { expect } = require("chai");
const { projectrtp } = require("rtpmesh");

const { cleanUp } = require("../../support/cleanup");
const { rejection } = require("../../support/errors");
const { isBound } = require("../../support/ports");
const { until } = require("../../support/wait");
const { nodePorts, rtpmesh, startServer } = require("./support");

describe("rtpmesh node --interface", function () {
  this.timeout(40_000);
  afterEach(cleanUp);

  it("names addresses, and a channel goes to the node that has the one it asks for", async () => {
    const { port } = await startServer();
    const [first, last] = await nodePorts();
    for (const [i, interfaces] of [
      ["inside=127.0.0.2"],
      ["outside=127.0.0.3/127.0.0.33", "six=::1"],
    ].entries()) {
      const flags = ["--connect", `${port}`, "--bind", "127.0.0.1", "--workers", "1", "--max-load", "1"];
      flags.push("--ports", `${first + 10 * i}-${last + 10 * i}`);
      rtpmesh(["node", ...flags, ...interfaces.flatMap((each) => ["--interface", each])]);
    }
    const active = () => projectrtp.server.nodes().filter(({ state }) => state === "active");
    await until(() => active().length === 2, "both nodes", 20_000);

    for (const { instance: nodeinstance } of active()) {
      for (const [name, bind, address] of [
        ["inside", "127.0.0.2", "127.0.0.2"],
        ["outside", "127.0.0.3", "127.0.0.33"],
        ["six", "::1", "::1"],
      ]) {
        const { local } = await projectrtp.openchannel({ interface: name, nodeinstance });
        expect([local.address, await isBound(local.port, bind)]).to.deep.equal([address, true]);
      }
    }
    expect((await rejection(projectrtp.openchannel({ interface: "none" }))).message).to.include("interface");
    expect(active()).to.have.length(2);
  });

  it("exits 2 and names the flag in a bad one", async () => {
    for (const value of ["127.0.0.2", "=127.0.0.2", "a=here", "a=127.0.0.2/24"]) {
      const node = rtpmesh(["node", "--listen", "0", "--interface", value]);
      expect(await node.exited, node.output).to.equal(2);
      expect(node.output).to.include("--interface");
    }
  });
});

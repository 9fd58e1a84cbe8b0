// The node examples start, answer health checks and drain with the same code as `rtpmesh node`. It is not
// among the package's exports: a program outside this repository takes its own copy from lib/cli.

export * from "../../dist/cli/exit.js";
export * from "../../dist/cli/log.js";
export * from "../../dist/cli/node-service.js";
export * from "../../dist/cli/values.js";

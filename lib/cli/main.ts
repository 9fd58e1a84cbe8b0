#!/usr/bin/env node
// The rtpmesh command. Each subcommand adds itself from a file of its own.

import { readFileSync } from "node:fs";
import path from "node:path";

import { Command } from "commander";

import { EXIT_USAGE, runProgram } from "./exit.js";
import { addNodeCommand } from "./node-command.js";

const manifest = readFileSync(path.join(__dirname, "..", "..", "package.json"), "utf8");

// Subcommands inherit these settings, so they come first.
const program = new Command("rtpmesh")
  .description("A telephony media engine and cluster.")
  .version((JSON.parse(manifest) as { version: string }).version)
  .showHelpAfterError("(add --help for usage)")
  .configureOutput({
    // An unknown option is quoted back, and its value may be a secret that does not belong in a log.
    outputError: (text, write) => write(text.replace(/(unknown option '[^=']*)=.*'/s, "$1'")),
  })
  .exitOverride(({ exitCode }) => process.exit(exitCode === 0 ? 0 : EXIT_USAGE));

addNodeCommand(program);
runProgram(() => program.parseAsync());

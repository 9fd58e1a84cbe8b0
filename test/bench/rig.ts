/** The processes and files of one measurement. */

import { mkdtempSync, rmSync } from "node:fs";
import os from "node:os";
import path from "node:path";

import { Child } from "./child";
import type { Options } from "./options";

export class Rig {
  readonly options: Options;
  readonly #programs: Child[] = [];
  readonly #peers: Child[] = [];
  #directory: string | undefined;

  private constructor(options: Options) {
    this.options = options;
  }

  static async use<T>(options: Options, work: (rig: Rig) => Promise<T>): Promise<T> {
    const rig = new Rig(options);
    const removeFiles = (): void => {
      if (rig.#directory !== undefined) rmSync(rig.#directory, { recursive: true, force: true });
    };
    process.on("exit", removeFiles);
    try {
      return await work(rig);
    } finally {
      // In this order nothing is ever sent to a port that its owner has given up.
      await Promise.all(rig.#programs.map((child) => child.stop()));
      await Promise.all(rig.#peers.map((child) => child.stop()));
      process.off("exit", removeFiles);
      removeFiles();
    }
  }

  get directory(): string {
    return (this.#directory ??= mkdtempSync(path.join(os.tmpdir(), "rtpmesh-bench-")));
  }

  /** Starts a process on the program's core. */
  readonly launch = (name: string, command: readonly string[]): Child => {
    const child = new Child(name, this.options.programCore, command);
    this.#programs.push(child);
    return child;
  };

  /** Starts a process on the generator's core. */
  readonly launchPeer = (name: string, command: readonly string[]): Child => {
    const child = new Child(name, this.options.generatorCore, command);
    this.#peers.push(child);
    return child;
  };

  /** With `--hold`, tells a profiler where to look. */
  announce({ pid }: Child): void {
    if (this.options.hold) console.log(`pid ${pid}`);
  }
}

// Checks the options of prompts and recordings.

import { statSync } from "node:fs";
import path from "node:path";

import { Fields, isObject } from "./fields.js";
import type { NativePlay, NativeRecord } from "./native.js";

const MAX_SOUP_FILES = 4096;
const MAX_WINDOW = 250;
const DEFAULT_BARGE_IN_WINDOW = 5;
const MAX_U32 = 2 ** 32 - 1;
const FOR_EVER = 0;

/** `undefined` if no entry names an existing file. */
export function checkSoup(value: unknown): NativePlay | undefined {
  const unwrapped = isObject(value) && value.files === undefined ? value.soup : value;
  if (!isObject(unwrapped) || !Array.isArray(unwrapped.files)) return undefined;
  if (unwrapped.files.length > MAX_SOUP_FILES) {
    throw new RangeError(`files must have at most ${MAX_SOUP_FILES} entries, not ${unwrapped.files.length}`);
  }
  const entries = unwrapped.files.flatMap((file: unknown, index) => {
    if (!isObject(file) || typeof file.wav !== "string" || file.wav === "") return [];
    const entry = Fields.of(file, `files[${index}]`);
    const [startMs, stopMs] = [milliseconds(entry, "start"), milliseconds(entry, "stop")];
    return [{ path: path.resolve(file.wav), startMs, stopMs, plays: plays(entry) }];
  });
  if (!entries.some((entry) => isFile(entry.path))) return undefined;

  const soup = Fields.of(unwrapped, "soup", "");
  const flags = [soup.boolean("interrupt"), soup.boolean("interupt")];
  return { entries, plays: plays(soup), interruptible: flags.includes(true) };
}

export interface RecordRequest {
  action: "start" | "pause" | "finish";
  native: NativeRecord;
}

/** `undefined` without a file. */
export function checkRecord(value: unknown, prefix = ""): RecordRequest | undefined {
  if (!isObject(value)) return undefined;
  const options = Fields.of(value, "record", prefix);
  const name = options.string("file");
  if (name === undefined || name === "") return undefined;
  const [finish, pause] = [options.boolean("finish"), options.boolean("pause")];
  return {
    action: finish === true ? "finish" : pause === true ? "pause" : "start",
    native: {
      name,
      path: path.resolve(name),
      channels: options.choice("numchannels", [1, 2]) ?? 2,
      direction: options.choice("direction", ["both", "in", "out"]) ?? "both",
      startAbove: power(options, "startabovepower"),
      finishBelow: power(options, "finishbelowpower"),
      window: window(options, "poweraveragepackets", MAX_WINDOW),
      minMs: milliseconds(options, "minduration"),
      maxMs: milliseconds(options, "maxduration"),
    },
  };
}

export interface PlayRecordRequest {
  play: NativePlay;
  record: NativeRecord;
  concurrent: boolean;
}

/** `undefined` if the soup or the recording would be refused. */
export function checkPlayRecord(value: unknown): PlayRecordRequest | undefined {
  if (!isObject(value)) return undefined;
  const play = checkSoup(value.soup);
  const record = checkRecord(value.record, "record.")?.native;
  if (play === undefined || record === undefined) return undefined;

  const options = Fields.of(value, "options", "");
  const concurrent = options.boolean("concurrent") ?? false;
  const bargeIn = {
    power: power(options, "bargeinpower"),
    window: window(options, "bargeinpoweraveragepackets", DEFAULT_BARGE_IN_WINDOW),
  };
  if (options.boolean("interrupt") === true && !concurrent) {
    play.interruptible = true;
    if (bargeIn.power > 0) play.bargeIn = bargeIn;
  }
  return { play, record, concurrent };
}

function plays(options: Fields): number {
  const loop = options.raw("loop");
  if (loop === true) return FOR_EVER;
  return typeof loop === "number" && loop >= 1 ? Math.min(Math.floor(loop), MAX_U32) : 1;
}

function milliseconds(options: Fields, key: string): number {
  return Math.min(Math.floor(options.number(key, 0, Infinity) ?? 0), MAX_U32);
}

function power(options: Fields, key: string): number {
  return options.number(key, 0, Infinity) ?? 0;
}

/** 0 would average nothing, so it stands for the default. */
function window(options: Fields, key: string, fallback: number): number {
  return Math.min(Math.floor(options.number(key, 0, Infinity) ?? 0), MAX_WINDOW) || fallback;
}

function isFile(file: string): boolean {
  try {
    return statSync(file, { throwIfNoEntry: false })?.isFile() ?? false;
  } catch {
    return false;
  }
}

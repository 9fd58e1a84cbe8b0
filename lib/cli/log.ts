import type { Logger } from "../index.js";

export const log: Logger = {
  info: (message) => console.log(`${new Date().toISOString()} info ${message}`),
  warn: (message) => console.error(`${new Date().toISOString()} warn ${message}`),
};

// The image's health check: exits 0 if the node in this container answers. It spares the image curl.

import { formatHostPort, runProgram } from "./node/command";
import { healthAddress } from "./node/settings";

runProgram(async () => {
  const url = `http://${formatHostPort(healthAddress())}/health`;
  const { ok, status } = await fetch(url, { signal: AbortSignal.timeout(4000) });
  if (!ok) throw new Error(`${url} answered ${status}`);
});

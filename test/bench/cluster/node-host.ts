/** A media node. */

import { projectrtp } from "rtpmesh";

import { serve } from "../hosted";
import { HOST } from "../programs/program";
import type { NodeRequest } from "./messages";

serve<NodeRequest>(async ({ url, ports }) => {
  projectrtp.run({ workers: 1, bind: HOST, ports });
  // Overload must show in the figures, not as a refusal.
  await projectrtp.node.connect(url, { maxload: 1 });
  return {};
});

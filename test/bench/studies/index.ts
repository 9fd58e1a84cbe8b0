import { CLUSTER_STUDIES } from "../cluster/studies";
import { capacity } from "./capacity";
import { handshakes } from "./handshakes";
import { idle } from "./idle";
import { memory } from "./memory";
import type { Study } from "./study";
import { threads } from "./threads";

export const STUDIES: readonly Study[] = [handshakes, threads, capacity, idle, memory, ...CLUSTER_STUDIES];

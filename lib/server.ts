// `rtpmesh/lib/server`

export { ServerInterface as interface } from "./cluster/facade.js";
export { ControlServer as rtpserver } from "./cluster/server/control-server.js";

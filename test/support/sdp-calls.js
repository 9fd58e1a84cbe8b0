// Calls that are set up by offer and answer alone.

const { MediaSession } = require("rtpmesh/sdp");

const { mix, openChannel, openLeg } = require("./leg");
const { phoneSdp } = require("./sdp-samples");

/** What a peer would write about itself. */
function sdpOf(peer, options) {
  const { address, port } = peer.remote;
  return phoneSdp({ address, port, ...options });
}

/** A leg whose channel knows nothing of its peer yet, with a `session`. */
async function openSdpLeg(options, params) {
  const leg = await openLeg({ remote: undefined, ...params });
  leg.session = new MediaSession(leg.channel, options);
  return leg;
}

/** Such a leg, bridged to a PCMU one. */
async function openSdpBridge(options, params) {
  const legs = [await openSdpLeg(options, params), await openLeg()];
  await mix(...legs);
  return legs;
}

/** A PCMU leg, bridged to a channel whose `session` is to negotiate with another channel's. */
async function openGateway(options) {
  const leg = await openLeg();
  leg.trunk = await openChannel([{ nodeinstance: leg.channel.connection?.instance }]);
  leg.trunk.em.on("warning", (warning) => leg.warnings.push(warning));
  leg.handshakes = [];
  leg.trunk.em.on("dtls", ({ event }) => leg.handshakes.push(event));
  leg.session = new MediaSession(leg.trunk, options);
  await leg.channel.mix(leg.trunk);
  return leg;
}

function negotiate(offerer, answerer, options) {
  offerer.session.accept(answerer.session.answer(offerer.session.offer(options)));
}

module.exports = { negotiate, openGateway, openSdpBridge, openSdpLeg, sdpOf };

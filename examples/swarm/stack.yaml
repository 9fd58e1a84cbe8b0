# One media node on each machine labelled rtpmesh=true.
#
#   openssl rand -hex 32 | tee secret.txt | docker secret create rtpmesh-secret -
#   docker node update --label-add rtpmesh=true MACHINE
#   RTPMESH_IMAGE=registry.example/rtpmesh RTPMESH_SERVER=10.0.0.5 docker stack deploy -c stack.yaml media
version: "3.8"

services:
  node:
    image: ${RTPMESH_IMAGE:?name the image that you built}
    command: ["10000", "19999"]
    environment:
      # Names on overlay networks cannot be seen from the host's network.
      HOST: ${RTPMESH_SERVER:?give the address of the control server}
      PORT: "9002"
      # Behind NAT, set RTPMESH_PA=auto and a look-up URL: each machine has an address of its own.
      PA: ${RTPMESH_PA:-}
      PA_URL: ${RTPMESH_PA_URL:-}
      RTPMESH_SECRET_FILE: /run/secrets/rtpmesh-secret
      DRAIN_TIMEOUT: "3600"
    # No published ports. The routing mesh would hand a call's packets to any task, and hide their sender.
    networks: [host]
    secrets: [rtpmesh-secret]
    volumes: ["media:/var/lib/rtpmesh"]
    read_only: true
    cap_drop: [ALL]
    ulimits:
      nofile: { soft: 65536, hard: 65536 }
    # Longer than the drain, which has recordings to finish after its deadline.
    stop_grace_period: 3630s
    deploy:
      mode: global
      placement:
        constraints: ["node.labels.rtpmesh == true"]
      # The old task holds the machine's ports until it has drained.
      update_config: { parallelism: 1, order: stop-first }

networks:
  host: { external: true, name: host }

secrets:
  rtpmesh-secret: { external: true }

volumes:
  media: {}

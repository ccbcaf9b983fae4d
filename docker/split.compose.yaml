# A co-simulation with the network and the predictor in containers of their own. See docs/docker.md.
name: agm-twin-split

x-twin: &twin
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  network:
    <<: *twin
    command: [sim, network, --listen, "0.0.0.0:5678"]

  predictor:
    <<: *twin
    command: [sim, predictor, --listen, "0.0.0.0:5679"]

  run:
    <<: *twin
    command:
      - run
      - ${SCENARIO:-town}
      - --days=${DAYS:-14}
      - --connect=network=network:5678
      - --connect=predictor=predictor:5679
      - --output=/data/out
    depends_on: [network, predictor]

networks:
  # mosaik's protocol has no authentication, so no port is published and nothing is routed out.
  default:
    internal: true

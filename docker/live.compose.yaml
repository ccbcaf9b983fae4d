# The demo's town streams its sensors through Mosquitto to the service. See docs/docker.md.
name: agm-twin-live

x-twin: &twin
  build:
    context: ..
    dockerfile: docker/Dockerfile
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  broker:
    image: eclipse-mosquitto:2
    command: [mosquitto, -c, /mosquitto/config/mosquitto.conf]
    volumes:
      - ./mosquitto.conf:/mosquitto/config/mosquitto.conf:ro
      - messages:/mosquitto/data
    networks: [meters]
    restart: unless-stopped

  service:
    <<: *twin
    command:
      - serve
      - /etc/agm-twin/town.toml
      - --listen=0.0.0.0:8000
      - --broker=mqtt://broker:1883
      - --database=/data/town.sqlite
    environment:
      AGM_TWIN_TOKEN: ${AGM_TWIN_TOKEN:?set it to a secret of 16 characters or more}
    volumes:
      - ./town.toml:/etc/agm-twin/town.toml:ro
      - readings:/data
    networks: [default, meters]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      test:
        - CMD
        - python
        - -c
        - >-
          import os; from urllib.request import Request, urlopen;
          urlopen(Request('http://127.0.0.1:8000/v1/health',
          headers={'Authorization': 'Bearer ' + os.environ['AGM_TWIN_TOKEN']}))
      interval: 10s
      start_period: 2m
    depends_on: [broker]
    restart: unless-stopped
    stop_grace_period: 1m

  demo:
    <<: *twin
    command:
      - demo
      - town
      - --days=${DAYS:-14}
      - --speed=${SPEED:-900}
      - --broker=mqtt://broker:1883
    networks: [meters]
    depends_on:
      service:
        condition: service_healthy

networks:
  # The broker asks for no password, so it has no published port and no route out.
  meters:
    internal: true

volumes:
  messages:
  readings:

# docker compose --file config/compose-with-frigate.yaml up --build --detach
# Frigate reads rtsp://viewer:PASSWORD@host.docker.internal:8654/NAME; see docs/recorders.md.
services:
  streamer:
    extends: {file: ../compose.yaml, service: streamer}
    command: [run, --network, --rtsp-listen, "0.0.0.0:8654"] # Frigate has port 8554

  frigate:
    image: ghcr.io/blakeblackshear/frigate:stable
    restart: unless-stopped
    shm_size: 512mb
    extra_hosts: [host.docker.internal:host-gateway]
    ports: ["8971:8971", "8554:8554"]
    volumes: [./frigate:/config, recordings:/media/frigate]

volumes:
  state:
  recordings:

# docker compose up --build --detach; `docker compose logs` then shows the address,
# and `docker compose exec streamer streamer password --show` the password.
services:
  streamer:
    build: {context: ., dockerfile: Containerfile}
    # The host's network, so that ONVIF finds cameras and the addresses that we show are true.
    network_mode: host
    volumes: [state:/var/lib/streamer]
    restart: unless-stopped
    read_only: true
    tmpfs: [/tmp]
    cap_drop: [ALL]
    security_opt: [no-new-privileges]
    # cpus: 2                  # the number of workers follows this
    # devices: [/dev/video0]   # for a USB camera

volumes:
  state:

# docker compose -f packaging/container/compose.yaml up -d
name: porch
services:
  gateway:
    container_name: porch-gateway
    image: porch
    build:
      context: ../..
      dockerfile: packaging/container/Containerfile
    # UPnP, mDNS and the addresses in pairing codes all need the machine's own network.
    network_mode: host
    volumes:
      # A folder of the NAS may stand here instead, if user 7400 owns it.
      - data:/data
    environment:
      # For caps that depend on the time of day.
      TZ: ${TZ:-UTC}
    restart: unless-stopped
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
volumes:
  data:

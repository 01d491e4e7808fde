# PORCH_DATA=/volume1/porch docker compose -f packaging/container/compose.yaml up -d
name: porch

x-porch: &porch
  image: porch
  # UPnP, mDNS and the addresses in pairing codes all need the machine's own network.
  network_mode: host
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

# A named volume would go with `down -v`, and on Unraid it lies in an image that people delete.
x-data: &data
  type: bind
  source: ${PORCH_DATA:?set PORCH_DATA to a folder of this machine that user 7400 owns, such as /volume1/porch}
  target: /data
  bind: { create_host_path: false }

x-shares: &shares
  type: bind
  source: ${PORCH_SHARES:-/srv}
  target: /shares
  read_only: true
  bind: { create_host_path: false }

services:
  gateway:
    <<: *porch
    container_name: porch-gateway
    build:
      context: ../..
      dockerfile: packaging/container/Containerfile
    volumes: [*data]
    environment:
      # For caps that depend on the time of day.
      TZ: ${TZ:-UTC}
    restart: unless-stopped

  # Backs up PORCH_SHARES on a schedule. It alone has the vault's key, and it cannot see PORCH_DATA.
  shares:
    <<: *porch
    profiles: [shares]
    container_name: porch-shares
    entrypoint: [porch]
    command: [run, --wait]
    user: "0:0"
    cap_add: [DAC_OVERRIDE]
    volumes: [*shares, "shares-state:/state"]
    environment: &agent
      PORCH_STATE: /state
      TZ: ${TZ:-UTC}
    healthcheck: { disable: true }
    restart: unless-stopped

  # PORCH_SHARES=/volume1/photos docker compose run --rm back-up-shares
  back-up-shares:
    <<: *porch
    profiles: [shares]
    depends_on: [gateway, shares]
    entrypoint: [porch, shares, --gateway-state, /data, --name, shares, /shares]
    command: []
    user: "0:0"
    # It asks the gateway for a code as the gateway's user.
    cap_add: [DAC_OVERRIDE, SETGID, SETUID]
    volumes: [*data, *shares, "shares-state:/state"]
    environment: *agent
    healthcheck: { disable: true }

volumes:
  # A key and a cache. If it goes, `back-up-shares` makes it again.
  shares-state:

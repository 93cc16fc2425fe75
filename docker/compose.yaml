# A Dask scheduler and its workers on one Linux host; docs/stacks.md explains their use.
#
#   export CSLC_DATA=/srv/insar CSLC_USER="$(id -u):$(id -g)"
#   docker compose -f docker/compose.yaml up -d --scale worker=4
#
# Dask runs any code that reaches it, so all of it listens on the host's loopback only.
# The data folder has the same path in the containers as on the host, since jobs name their files.

name: cslc-s1

x-common: &common
  image: cslc-s1
  pull_policy: never
  network_mode: host
  init: true
  user: ${CSLC_USER:?set CSLC_USER to the uid:gid that is to own the products}
  working_dir: ${CSLC_DATA:?set CSLC_DATA to the folder that holds inputs and stacks}
  environment:
    HOME: /tmp
  volumes:
    - type: bind
      source: ${CSLC_DATA}
      target: ${CSLC_DATA}

services:
  scheduler:
    <<: *common
    restart: unless-stopped
    entrypoint: [dask, scheduler]
    command: [--host, 127.0.0.1, --port, "8786", --dashboard-address, "127.0.0.1:8787"]

  worker:
    <<: *common
    restart: unless-stopped
    depends_on: [scheduler]
    entrypoint: [dask, worker]
    command:
      ["tcp://127.0.0.1:8786", --host, 127.0.0.1, --nthreads, "1", --memory-limit, "0",
       --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    deploy:
      replicas: 2

  # Started by `docker compose run --rm stack --slc-dir ...`.
  stack:
    <<: *common
    profiles: [stack]
    depends_on: [worker]
    entrypoint: [cslc_s1, stack, --scheduler, "tcp://127.0.0.1:8786"]
    command: [--help]

# A Dask scheduler and its workers on one Linux host; docs/stacks.md explains their use.
#
#   export CSLC_DATA=/srv/insar CSLC_USER="$(id -u):$(id -g)"
#   docker compose -f docker/compose.yaml up -d --scale worker=4
#
# Dask runs any code that reaches it. So it listens on the host's loopback only, and admits only
# those who can read its key, which the first start makes for CSLC_USER alone.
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
    DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION: "True"
    DASK_DISTRIBUTED__COMM__TLS__CA_FILE: &key ${CSLC_DATA}/.dask-key.pem
    DASK_DISTRIBUTED__COMM__TLS__SCHEDULER__CERT: *key
    DASK_DISTRIBUTED__COMM__TLS__WORKER__CERT: *key
    DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT: *key
  volumes:
    - type: bind
      source: ${CSLC_DATA}
      target: ${CSLC_DATA}

services:
  # One file holds the key and its certificate. mktemp lets no other account read it.
  key:
    <<: *common
    entrypoint: [bash, -ec]
    command:
      - |
        key=$$DASK_DISTRIBUTED__COMM__TLS__CA_FILE
        test -O "$$key" && exit
        draft=$$(mktemp "$$key.XXXXXX")
        openssl req -x509 -newkey rsa:2048 -nodes -days 3650 -subj /CN=cslc-s1 \
          -keyout "$$draft" -out "$$draft"
        mv -f "$$draft" "$$key"

  scheduler:
    <<: *common
    restart: unless-stopped
    depends_on:
      key: {condition: service_completed_successfully}
    entrypoint: [dask, scheduler, --preload, cslc_s1.stack.dask_preload]
    command:
      [--protocol, tls, --host, 127.0.0.1, --port, "8786", --dashboard-address, "127.0.0.1:8787"]

  worker:
    <<: *common
    restart: unless-stopped
    depends_on: [scheduler]
    entrypoint: [dask, worker, --preload, cslc_s1.stack.dask_preload]
    command:
      ["tls://127.0.0.1:8786", --protocol, tls, --host, 127.0.0.1, --nthreads, "1",
       --memory-limit, "0", --no-dashboard, --dashboard-address, "127.0.0.1:0"]
    deploy:
      replicas: 2

  # Started by `docker compose run --rm stack --slc-dir ...`.
  stack:
    <<: *common
    profiles: [stack]
    depends_on: [worker]
    entrypoint: [cslc_s1, stack, --scheduler, "tls://127.0.0.1:8786"]
    command: [--help]

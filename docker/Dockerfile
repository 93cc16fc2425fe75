# docker build --file docker/Dockerfile --tag cslc-s1 .
#
# OPERA's PGE image is built on top of this one. It needs the user compass_user (1000:1000) with
# its home, bash, find, `conda` on the PATH, and an environment called COMPASS that has pip.

FROM mambaorg/micromamba:2.9.0 AS micromamba

FROM debian:bookworm-slim AS base
COPY --from=micromamba /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/ca-certificates.crt

FROM base AS builder
COPY --from=micromamba /bin/micromamba /usr/local/bin/micromamba
COPY . /source
RUN bash /source/docker/install.sh /opt/conda

FROM base
LABEL org.opencontainers.image.title="cslc-s1" \
      org.opencontainers.image.description="Geocoded, coregistered SLCs from Sentinel-1 IW bursts"

RUN groupadd --gid 1000 compass_user \
    && useradd --no-log-init --uid 1000 --gid 1000 --shell /bin/bash compass_user \
    && install -d -m 755 -o 1000 -g 1000 /home/compass_user \
    && install -d -m 1777 -o 1000 -g 1000 /home/compass_user/scratch
COPY --from=builder /opt/conda /opt/conda

# There is no entry point: commands run without `conda run`, which is slow to start.
ENV PATH=/opt/conda/envs/COMPASS/bin:/opt/conda/condabin:$PATH \
    GDAL_DATA=/opt/conda/envs/COMPASS/share/gdal \
    GDAL_DRIVER_PATH=/opt/conda/envs/COMPASS/lib/gdalplugins \
    PROJ_DATA=/opt/conda/envs/COMPASS/share/proj \
    LANG=C.UTF-8
# conda and matplotlib crash for a user who has no home. It need not be theirs, or writable.
ENV HOME=/home/compass_user

USER 1000:1000
WORKDIR /home/compass_user/scratch
CMD ["cslc_s1", "--help"]

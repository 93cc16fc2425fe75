#!/usr/bin/env bash
# Usage: install.sh ROOT
# Installs conda in ROOT, and cslc-s1 with warm kernels in its environment COMPASS. Needs micromamba.
# The Dockerfile and scripts/check_delivery.sh both run this.
set -euo pipefail
root=$(realpath --canonicalize-missing "${1:?usage: install.sh ROOT}")
checkout=$(realpath "$(dirname "$0")/..")
environment=$root/envs/COMPASS
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
umask 022 # any user may run the image

create() {
  micromamba create --yes --quiet --override-channels --channel conda-forge --prefix "$@"
}

create "$work/tools" rattler-build
"$work/tools/bin/rattler-build" build --recipe "$checkout/recipe" --channel conda-forge \
  --output-dir "$work/built" --test skip --quiet

create "$root" python=3.12 conda
echo "channels: [conda-forge]" >"$root/.condarc"
install() {
  micromamba "$1" --yes --quiet --prefix "$environment" --strict-channel-priority \
    --override-channels --channel "file://$work/built" --channel conda-forge "${@:2}"
  # conda-forge does not have the unwrapper.
  "$environment/bin/python" -m pip install --quiet --no-deps "whirlwind-insar>=0.10,<0.11"
  # This also leaves the bytecode of conda and of a run, which a read-only root could not keep.
  "$root/condabin/conda" run --no-capture-output --name COMPASS \
    python "$checkout/docker/warm_kernels.py"
}

# The PGE's build has pip put NumPy 1 in place of ours. So the libraries are chosen for NumPy 1,
# in builds that serve NumPy 2 as well, and the kernels are compiled for both.
# s1reader has the antenna patterns for data from before March 2015, and it requires isce3.
install create cslc-s1 python=3.12 'numpy<2' pip psycopg s3fs s1reader 'isce3=*=*cpu*'
install install 'numpy>=2'

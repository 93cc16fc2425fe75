#!/usr/bin/env bash
# Usage: create_environment.sh PREFIX ENVIRONMENT.yml
# Builds or updates a conda environment with whichever installer is at hand.
set -euo pipefail
prefix=$1 specification=$2

if command -v micromamba >/dev/null; then
  [ -d "$prefix/conda-meta" ] && action=install || action=create
  exec micromamba "$action" --yes --quiet --prefix "$prefix" --file "$specification"
fi
for installer in mamba conda; do
  if command -v "$installer" >/dev/null; then
    [ -d "$prefix/conda-meta" ] && action=update || action=create
    CONDA_ALWAYS_YES=true MAMBA_ALWAYS_YES=true \
      exec "$installer" env "$action" --prefix "$prefix" --file "$specification"
  fi
done

if ! python3 -m pip --version >/dev/null 2>&1; then
  echo "Found no micromamba, mamba, conda or pip. Install one of them (on Debian or Ubuntu:" \
    "apt-get install python3-pip), and try again." >&2
  exit 1
fi
echo "No micromamba, mamba or conda here: installing with py-rattler."
tools=$(mktemp -d)
trap 'rm -rf "$tools"' EXIT
python3 -m pip install --quiet --target "$tools" py-rattler pyyaml
PYTHONPATH=$tools python3 "$(dirname "$0")/install_with_rattler.py" "$prefix" "$specification"

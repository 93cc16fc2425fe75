#!/usr/bin/env bash
# Usage: create_environment.sh PREFIX ENVIRONMENT.yml
# Builds or updates a conda environment from conda-forge, with whichever installer is at hand.
set -euo pipefail
prefix=$1 specification=$2

# Given the file itself, conda would add the user's own channels, and some versions refuse `nodefaults`.
mapfile -t packages < <(sed -n '/^dependencies:/,$ { s/ *#.*//; s/^ *- //p }' "$specification")
[ -f "$prefix/conda-meta/history" ] && action=install || action=create
for installer in micromamba mamba conda; do
  if command -v "$installer" >/dev/null; then
    echo "Installing with $installer. The first time, this takes some minutes."
    exec "$installer" "$action" --yes --quiet --prefix "$prefix" \
      --override-channels --channel conda-forge "${packages[@]}"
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
python3 -m pip install --quiet --target "$tools" py-rattler
PYTHONPATH=$tools python3 "$(dirname "$0")/install_with_rattler.py" "$prefix" "${packages[@]}"

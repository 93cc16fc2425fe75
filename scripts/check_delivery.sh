#!/usr/bin/env bash
# Usage: check_delivery.sh [CHECK...]
# Installs the last commit by each route, in a temporary folder, and runs it outside the checkout.
# Needs git and the package registries. All but `wheel` and `git` need micromamba; `image` also
# needs root, for its namespaces.
#
#   wheel    the demo and the other jobs, from a wheel in a plain venv of `python3`
#   git      the same, from `pip install git+file://...`
#   conda    the demo, from the package that rattler-build makes and tests
#   image    the Dockerfile's steps, then the PGE's call with no privileges, network or writable root
#   pge      the Dockerfile's steps, then the PGE's, which put NumPy 1 in place of ours
#   env-micromamba, env-mamba, env-conda, env-none   `make demo` with only that installer
set -euo pipefail
checkout=$(realpath "$(dirname "$0")/..")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
chmod 755 "$work"
cd "$work"
git clone --quiet "$checkout" source
export PIP_ROOT_USER_ACTION=ignore

fail() {
  echo "FAILED: $*" >&2
  exit 1
}

create() {
  [ -d "$work/$1" ] ||
    micromamba create --yes --quiet --override-channels --channel conda-forge \
      --prefix "$work/$1" "${@:2}"
}

# Nothing is activated, and no setting of the caller's is passed on.
installed() {
  env -i PATH=/usr/bin:/bin HOME="$work" "$work/$1/bin/$2" "${@:3}"
}

demo() {
  installed "$1" cslc_s1 demo "$work/demo_$1"
}

# Installs a requirement in a plain venv. What the demo leaves out runs on the demo's files.
check_with_pip() {
  local name=$1 requirement=$2 scene=$work/demo_$1
  python3 -m venv "$name"
  "$name/bin/pip" install --quiet --no-compile "$requirement"
  demo "$name"
  installed "$name" cslc_s1 check "$scene/runconfig.yaml"
  installed "$name" s1_static_layers.py "$scene/runconfig.yaml"
}

check_wheel() {
  python3 -m venv builder
  builder/bin/pip wheel --quiet --no-deps --wheel-dir dist ./source
  check_with_pip wheel dist/*.whl
}

check_git() {
  check_with_pip git "git+file://$checkout"
}

check_conda() {
  create rattler-build rattler-build
  rattler-build/bin/rattler-build build --quiet --recipe source/recipe --channel conda-forge \
    --output-dir built
  create conda --channel "file://$work/built" cslc-s1 pip
  conda/bin/python -m pip install --quiet --no-deps "whirlwind-insar>=0.10,<0.11"
  demo conda
}

# As `docker run --read-only --network none --user 4321 --volume mounted:... IMAGE COMMAND...`
sealed() {
  # shellcheck disable=SC2016 # the inner shell expands them
  unshare --mount --net bash -ec '
    mount --bind mounted mounted
    for folder in / /tmp .; do
      mount -o remount,bind,ro "$(findmnt --noheadings --output TARGET --target "$folder" | tail -1)"
    done
    cd mounted
    exec setpriv --reuid 4321 --regid 4321 --clear-groups "$@"' sealed \
    env -i LANG=C.UTF-8 PATH="$work/image/envs/COMPASS/bin:$work/image/condabin:/usr/bin:/bin" "$@"
}

check_image() {
  [ "$(id -u)" = 0 ] || fail "the image check needs root"
  bash source/docker/install.sh image
  install -d -m 1777 mounted
  sealed test ! -w /tmp || fail "the root can be written"
  {
    # conda and matplotlib need a HOME, which the Dockerfile sets. It cannot be written.
    sealed HOME="$work" cslc_s1 demo demo
    sealed rm -r demo/product
    sealed HOME="$work" conda run -n COMPASS s1_cslc.py demo/runconfig.yaml
    sealed HOME="$work" conda run -n COMPASS s1_static_layers.py demo/runconfig.yaml
    sealed HOME="$work" python ../source/docker/warm_kernels.py --jobs
    sealed dask --version # compose.yaml's command
  } 2>&1 | tee image.log
  [ "$(find mounted/demo/product -name '*.h5' | wc -l)" = 2 ] || fail "products are missing"
  if grep -E "Compiling kernels|kernel cache" image.log; then
    fail "the kernels are not warm"
  fi
}

check_pge() {
  local environment=pge/envs/COMPASS same_pixels='
import sys, h5py, numpy
one, two = (h5py.File(f)["data/VV"][()] for f in (sys.argv[1], "numpy2/product" + sys.argv[1][5:]))
assert (numpy.isnan(one) == numpy.isnan(two)).all()
print("Share of pixels that differ between NumPy 1 and 2:", share := (abs(one - two) > 0).mean())
assert share < 1e-3'
  bash source/docker/install.sh pge
  installed "$environment" cslc_s1 demo numpy2
  pge/condabin/conda run --name COMPASS python -m pip install --quiet 'numpy<2' h5py jinja2 pyyaml
  installed "$environment" python -c 'import numpy; assert numpy.__version__ < "2"'
  {
    installed "$environment" cslc_s1 demo numpy1
    installed "$environment" cslc_s1 validate numpy1/product --reflectors numpy1/reflectors.csv --out report
    installed "$environment" cslc_s1 numpy2/runconfig.yaml --set product_path_group.product_path=again
    installed "$environment" python -c "$same_pixels" again/*/*/*.h5
    installed "$environment" python source/docker/warm_kernels.py --jobs
    pge/condabin/conda run -n COMPASS s1_cslc.py --log-format opera numpy1/runconfig.yaml
    pge/condabin/conda run -n COMPASS s1_static_layers.py numpy1/runconfig.yaml
  } 2>&1 | tee pge.log
  if grep -E "Compiling kernels|kernel cache" pge.log; then
    fail "the kernels are not warm"
  fi
  if grep -E "(Future|Deprecation|Runtime)Warning" pge.log; then
    fail "a library warns"
  fi
}

make_demo_with() {
  local installer=$1 path=$work/path_$1
  mkdir "$path"
  case $installer in
    micromamba) ln -s "$(command -v micromamba)" "$path" ;;
    mamba | conda) create installers conda mamba && ln -s "$work/installers/bin/$installer" "$path" ;;
    none) create python python=3.11 pip && ln -s "$work/python/bin/python3" "$path" ;;
    *) fail "there is no installer $installer" ;;
  esac
  git clone --quiet source "clone_$installer"
  PATH=$path:/usr/bin:/bin make --directory "clone_$installer" demo
  touch "clone_$installer/environment.yml"
  PATH=$path:/usr/bin:/bin make --directory "clone_$installer" env # an update works too
}

[ $# -gt 0 ] || set -- wheel git conda image pge env-{micromamba,mamba,conda,none}
for check in "$@"; do
  echo "== $check"
  case $check in
    wheel | git | conda | image | pge) "check_$check" ;;
    env-*) make_demo_with "${check#env-}" ;;
    *) fail "there is no check called $check; the top of $0 lists them" ;;
  esac
  echo "== $check passed"
done

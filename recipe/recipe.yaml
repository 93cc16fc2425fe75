# rattler-build build --recipe recipe --channel conda-forge --output-dir dist/conda

package:
  name: cslc-s1
  version: 0.2.0

source:
  path: ..
  filter:
    include: [pyproject.toml, README.md, LICENSE, src/]

build:
  number: 0
  noarch: python
  script: python -m pip install --no-deps --no-build-isolation .
  python:
    entry_points:
      - cslc_s1 = cslc_s1.cli.main:main
      - s1_cslc.py = cslc_s1.cli.compass:s1_cslc
      - s1_static_layers.py = cslc_s1.cli.compass:s1_static_layers
      - s1_geocode_stack.py = cslc_s1.cli.compass_stack:main

requirements:
  host:
    - python 3.12.*
    - hatchling
    - pip
  run:
    - python >=3.11
    - astropy-iers-data
    - basemap-data
    - cryptography
    - dask-core
    - distributed
    - filelock >=4.2
    - h5py
    - jinja2
    - libgdal-hdf5 # with libgdal-netcdf, lets GDAL open the products
    - libgdal-netcdf
    - llvmlite >=0.44,<0.51
    - lxml
    - matplotlib-base
    - numba >=0.61,<0.69
    - numpy >=1.26
    - pillow >=10.1
    - platformdirs
    - pydantic >=2.10
    - pyogrio
    - pyproj >=3.7
    - pysolid >=0.3.3,<0.3.5
    - pystac
    - python-dateutil
    - python-isal
    - pyyaml
    - rasterio >=1.4
    - requests
    - rich
    - scipy
    - shapely >=2.1
    - sqlalchemy >=2
    - sqlite >=3.45 # an older one overwrites libsqlite, and GDAL no longer loads
    - tornado
    - typing-extensions
    - xarray

tests:
  - script:
      - s1_cslc.py --version
      - s1_static_layers.py --version
      - s1_geocode_stack.py --help
      - python -m pip install --no-deps "whirlwind-insar>=0.10,<0.11" # conda-forge has none
      - cslc_s1 demo demo
    requirements:
      run:
        - pip

about:
  summary: Geocoded, coregistered SLCs from Sentinel-1 IW bursts (OPERA CSLC-S1)
  license: Apache-2.0
  license_file: LICENSE

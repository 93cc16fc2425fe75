# One site in both polarizations, as small files. The pixels are those of the whole products.
runconfig:
  name: small_area
  groups:
    input_file_group:
      # With no burst_id, the bursts that touch the bbox are made.
      safe_file_path:
        - S1A_IW_SLC__1SDV_20221016T015043_20221016T015111_045461_056FC0_6681.zip
      orbit_file_path: [orbits]
    dynamic_ancillary_file_group:
      dem_file: dem.tif
      dem_vertical_datum: ellipsoid  # or egm2008 (Copernicus), or egm96 (SRTM)
      tec_file: jplg2890.22i
    product_path_group:
      product_path: products
    processing:
      polarization: dual-pol
      geocoding:
        bbox: [-118.06, 34.79, -118.04, 34.81]  # west, south, east, north
    output:
      # Interferometry does not need them. Keep them to validate on corner reflectors.
      phase_layers: false

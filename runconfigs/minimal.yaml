# The least that runs: every burst of one SAFE, co-polarized, at 5 m by 10 m.
# `cslc_s1 init` prints every other key.
runconfig:
  name: minimal
  groups:
    input_file_group:
      safe_file_path: [S1A_IW_SLC__1SDV_20221016T015043_20221016T015111_045461_056FC0_6681.zip]
      # A folder is searched for the best file that covers each burst.
      orbit_file_path: [orbits]
    dynamic_ancillary_file_group:
      dem_file: dem.tif
      dem_vertical_datum: ellipsoid  # or egm2008 (Copernicus), or egm96 (SRTM)
      tec_file: jplg2890.22i
    product_path_group:
      product_path: products

# A new date for a stack of OPERA's or COMPASS's products. Three things must be as in the stack:
# the convention of the corrections, the burst database and the DEM.
runconfig:
  name: extend_opera_stack
  groups:
    input_file_group:
      safe_file_path: [S1A_IW_SLC__1SDV_20221016T015043_20221016T015111_045461_056FC0_6681.zip]
      orbit_file_path: [orbits]
      burst_id: [t064_135523_iw2]
    dynamic_ancillary_file_group:
      # A centimetre of height turns the flattened phase by 1.7 rad.
      dem_file: opera_dem.vrt
      dem_description: OPERA DEM 1.1
      dem_vertical_datum: ellipsoid
      tec_file: jplg2890.22i
    static_ancillary_file_group:
      burst_database_file: opera-burst-bbox-only.sqlite3
    product_path_group:
      product_path: products
      product_version: "1.1"
    processing:
      correction_luts:
        convention: compass
    output:
      # OPERA_L2_CSLC-S1_T064-135523-IW2_..., which disp-s1 needs.
      naming: archive
      institution: Your institution
      contact: you@example.org

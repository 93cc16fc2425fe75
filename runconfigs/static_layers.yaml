# Line of sight, incidence, layover and shadow. One run serves every date of a burst.
runconfig:
  name: static_layers
  groups:
    input_file_group:
      # Only the annotation is read, so the SAFE needs no pixels.
      safe_file_path: [S1A_IW_SLC__1SDV_20221016T015043_20221016T015111_045461_056FC0_6681.zip]
      orbit_file_path: [orbits]
      burst_id: [t064_135523_iw2]
    dynamic_ancillary_file_group:
      dem_file: dem.tif
      dem_vertical_datum: ellipsoid  # or egm2008 (Copernicus), or egm96 (SRTM)
    static_ancillary_file_group:
      # The CSLCs' database, so that the grids are the same.
      burst_database_file: bursts.sqlite3
    product_path_group:
      product_path: static
    primary_executable:
      product_type: CSLC_S1_STATIC
    processing:
      rdr2geo:
        compute_height: true  # adds the layer z

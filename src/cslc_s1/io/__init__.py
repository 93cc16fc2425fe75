"""Files of any subject: finding inputs, atomic writes, XML, zips, tables and rasters."""

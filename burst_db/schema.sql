-- An empty burst database. Made from src/cslc_s1/burst_db/schema.py; a test keeps the two equal.
PRAGMA application_id = 1129532483;
PRAGMA user_version = 1;
CREATE TABLE burst_id_map (
    "OGC_FID" INTEGER NOT NULL,
    burst_id_jpl TEXT NOT NULL,
    epsg INTEGER NOT NULL,
    xmin INTEGER NOT NULL,
    ymin INTEGER NOT NULL,
    xmax INTEGER NOT NULL,
    ymax INTEGER NOT NULL,
    source TEXT NOT NULL,
    footprint BLOB,
    PRIMARY KEY ("OGC_FID"),
    UNIQUE (burst_id_jpl)
);
CREATE VIRTUAL TABLE burst_extent USING rtree(OGC_FID, west, east, south, north);

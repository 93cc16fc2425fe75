"""From a folder of SAFEs to a stack of products: plan, make, record and report."""

CATALOG_VARIABLE = "CSLC_S1_CATALOG"  # of the environment: the URL of the catalog's database

channels:
  - conda-forge
dependencies:
  - seaweedfs>=4.18,<4.19 # another version may open other ports: see object_store.py

"""Finding, reading and writing files of any subject, on a disk or at a URL."""

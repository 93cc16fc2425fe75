"""The sizes that an interferogram's cells may have. Light enough for `--help` to import."""

POSTINGS_M = 1.0, 10_000.0
USUAL_POSTING_M = 40.0

"""What a stack shows of itself: status, warnings, pairs of dates, the page and STAC."""

"""What every report shares: pages, plots, CSV and JSON, and error statistics."""

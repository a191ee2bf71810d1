"""The steps from a CSV or xlsx file to columns: cells, header, numbers."""

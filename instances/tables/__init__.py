"""Sources, rows, CSV files and workbooks."""

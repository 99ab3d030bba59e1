"""Flow tables in CSV files and workbooks."""

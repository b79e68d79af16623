"""What came of a run: the store, intervals, tables, plots and the report."""

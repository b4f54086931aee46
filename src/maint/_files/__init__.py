"""The files that users bring: scenarios in TOML, and tables of cases and of readings in CSV or workbooks."""

"""The report: one HTML file, a workbook, and the script that reproduces them."""

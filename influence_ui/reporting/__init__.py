"""The report as HTML, for Word or as a workbook, and the script that reproduces it."""

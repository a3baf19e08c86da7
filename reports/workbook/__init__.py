"""The settlement as an XLSX workbook."""

"""The one reader for CSV and XLSX files, as people save them."""

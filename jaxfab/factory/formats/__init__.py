"""Between bytes on disk and rows of values: encodings, CSV, workbooks, numbers and dates."""

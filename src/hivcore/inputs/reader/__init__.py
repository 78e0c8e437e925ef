"""Reading tables from the files that people have."""

from hivcore.inputs.reader.table import read_table

__all__ = ["read_table"]

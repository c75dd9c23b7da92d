"""The published methods, written against matrices and backends alone."""

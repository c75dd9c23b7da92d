"""One class for each way to search for the leading singular vectors."""

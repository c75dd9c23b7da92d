"""What is asked of a method, and what it returns for the checks to read."""

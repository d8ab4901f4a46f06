"""A graph as machine code, in the forms that its callers need."""

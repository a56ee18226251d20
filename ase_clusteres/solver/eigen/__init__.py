"""Matrix-free eigensolvers. They see only an operator."""

"""What a user gives, checked and turned into the solver's terms."""

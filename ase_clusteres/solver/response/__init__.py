"""The linear response of a ground state to light."""

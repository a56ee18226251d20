"""The search that made the table "oncv"."""

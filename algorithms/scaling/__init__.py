"""Result tables, filters, extrapolation, collapse and plots."""

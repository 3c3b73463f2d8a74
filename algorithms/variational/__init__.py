"""Cost functions with exact gradients, the optimiser and the audit."""

"""Where an optimisation begins: the order of a model, its ansatz and its first tensors."""

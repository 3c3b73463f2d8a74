"""The block-sparse tensor: block layout, contraction, fusion and factorisations."""

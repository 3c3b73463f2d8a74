"""The TensorNetwork backend; networks of nodes, their compiled plans and derivatives."""

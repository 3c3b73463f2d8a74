"""What is measured in a boundary, whichever contraction found it."""

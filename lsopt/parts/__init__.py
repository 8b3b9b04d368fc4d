"""What several families of methods share: Hessian models, shifts, pinned systems and starts."""

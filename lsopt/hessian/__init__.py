"""The Lagrangian's Hessian: its models, its products, and the KKT systems that hold it."""

"""The simulations of the papers that hapscan implements, a module for each."""

"""The ways of solving a problem: closed form, sampling, optimisation and approximation."""

"""The problem: a function G, and blocks of an operator and a dual set."""

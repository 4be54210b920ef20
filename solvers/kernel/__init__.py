"""Compiled least-cost trees and traffic equilibrium."""

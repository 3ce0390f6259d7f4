"""Nested process models: fitting one, its covariance, and what less variance would buy."""

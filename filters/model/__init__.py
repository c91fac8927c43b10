"""The evolutionary GLM apart from any filter: factors, dynamics, priors and settings."""

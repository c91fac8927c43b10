"""How well the model fits a portfolio: residuals, smoothed factors and correlations."""

"""The methods of Avanzi, Taylor, Vu and Wong as they print them: two filters that step by origin, and a GLM."""

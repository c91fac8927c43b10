"""How well the model does: backtests, and our figures beside the paper's."""

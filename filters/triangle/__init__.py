"""The triangle as received: periods, cells, exposure and the actuary's judgement."""

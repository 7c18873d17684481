"""Whether the advice of `fit`, and its interval, hold on logs of the kinds that teams keep."""

"""The mathematics: model, filters, forecast and risk measures. Private: import `evoreserve`."""

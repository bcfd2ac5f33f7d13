"""Functions of one's own, which nightly.toml names as "signals:momentum" and "signals:breakout"."""


def momentum(context, days):
    """Hold equal weights of whatever has risen over the last `days` rows."""
    history = context.history
    risen = history.columns[history.iloc[-1] > history.iloc[-1 - days]]
    return dict.fromkeys(risen, 1 / len(history.columns))


def breakout(prices, days):
    """Enter above the highest close of the `days` rows before, and exit below the lowest."""
    close = prices.close
    before = close.shift().rolling(days)
    return close > before.max(), close < before.min()

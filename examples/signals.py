"""A strategy of one's own, which nightly.toml names as "signals:momentum"."""


def momentum(context, days):
    """Hold equal weights of whatever has risen over the last `days` rows."""
    history = context.history
    risen = history.columns[history.iloc[-1] > history.iloc[-1 - days]]
    return dict.fromkeys(risen, 1 / len(history.columns))

"""Sizes, token counts and costs, as people read them."""

_UNITS = ("KiB", "MiB", "GiB", "TiB")


def describe_size(size: int) -> str:
    amount, unit = float(size), "B"
    for larger in _UNITS:
        if amount >= 1024:
            amount, unit = amount / 1024, larger
    return f"{amount:.1f}".removesuffix(".0") + f" {unit}"


def describe_use(used: int, quota: int | None) -> str:
    if not quota:
        return f"{describe_size(used)}, with no quota"
    return f"{describe_size(used)} of {describe_size(quota)} ({used * 100 // quota}%)"


def describe_tokens(
    input_tokens: int | None, output_tokens: int | None, cached_tokens: int | None = None
) -> str:
    cached = f" ({cached_tokens:,} cached)" if cached_tokens else ""
    parts = (
        f"{input_tokens:,} in{cached}" if input_tokens else "",
        f"{output_tokens:,} out" if output_tokens else "",
    )
    return ", ".join(filter(None, parts))


def describe_cost(dollars: float | None) -> str:
    if not dollars:
        return ""
    return (
        f"${dollars:,.2f}" if dollars >= 1 else f"${dollars:.4f}" if dollars >= 1e-4 else "<$0.0001"
    )

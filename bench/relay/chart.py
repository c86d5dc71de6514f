"""The CPU that a chunk costs each server, as an SVG."""

from bench.markdown import number
from bench.relay.jobs import Workload
from bench.relay.summary import Results, Spread

_PANELS: dict[Workload, str] = {"paced": "Paced", "burst": "Burst"}
_BARS = {
    "roost": ("Roost", "#c2410c"),
    "roost-cross-node": ("Roost, two nodes", "#eba681"),
    "nchan": ("nginx with Nchan", "#57534e"),
    "floor": ("Only copying bytes", "#b8b2a9"),
}
_WIDTH, _LEFT, _MAX_BAR, _ROW = 640, 150, 410, 26


def draw(results: Results) -> str:
    parts, y = list[str](), 8
    for workload, title in _PANELS.items():
        servers = results.get(workload, {})
        costs = {name: servers[name]["cpu_us"] for name in _BARS if name in servers}
        if not costs:
            continue
        heading = f"{title}: CPU per chunk, µs (median and range; less is better)"
        parts.append(f'<text x="12" y="{y + 16}" font-weight="bold">{heading}</text>')
        scale = _MAX_BAR / max(each.highest for each in costs.values())
        for row, (name, cost) in enumerate(costs.items(), 1):
            parts += _bar(*_BARS[name], cost, scale, y + row * _ROW)
        y += (len(costs) + 1) * _ROW + 12
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{_WIDTH}" height="{y}" '
        f'viewBox="0 0 {_WIDTH} {y}" font-family="sans-serif" font-size="13">'
    )
    background = '<rect width="100%" height="100%" fill="#fff"/>'
    return "\n".join([opening, background, *parts, "</svg>\n"])


def _bar(label: str, colour: str, cost: Spread, scale: float, y: int) -> list[str]:
    low, end, high = (round(_LEFT + x * scale) for x in (cost.lowest, cost.median, cost.highest))
    return [
        f'<text x="{_LEFT - 10}" y="{y + 14}" text-anchor="end">{label}</text>',
        f'<path d="M{_LEFT} {y + 10}H{end}" stroke="{colour}" stroke-width="18"/>',
        f'<path d="M{low} {y + 10}H{high}" stroke="#000"/>',
        f'<text x="{high + 8}" y="{y + 14}">{number(cost.median)}</text>',
    ]

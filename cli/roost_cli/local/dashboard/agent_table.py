"""The dashboard's list of agents."""

from collections.abc import Mapping

from rich.text import Text
from textual.coordinate import Coordinate
from textual.widgets import DataTable

from roost_cli.local.overview import AgentState, Status
from roost_cli.terminal import strip_controls

# The symbols differ in shape as well as colour, for terminals that have no colour.
_STATUS_STYLES = {
    Status.ONLINE: ("●", "green"),
    Status.NOT_CONNECTED: ("◐", "yellow"),
    Status.DRAINING: ("◒", "yellow"),
    Status.RESTARTING: ("↻", "red"),
    Status.STOPPED: ("○", "dim"),
}
# The Status column fits the longest status, so that the columns after it never move.
_LABELS = (
    "Name",
    "Type",
    "Status".ljust(len(Status.NOT_CONNECTED) + 2),
    "Active",
    "Waiting",
    "Hub",
)


class AgentTable(DataTable[Text]):
    def __init__(self) -> None:
        super().__init__(cursor_type="row", cursor_foreground_priority="renderable")
        self._names: list[str] = []
        self._widths: list[int] = []

    def on_mount(self) -> None:
        self.border_title = "Agents"

    @property
    def selected(self) -> str | None:
        return self._names[self.cursor_row] if self._names else None

    def show(self, states: list[AgentState], pending_actions: Mapping[str, str]) -> None:
        """Show the agents. An entry in `pending_actions` replaces that agent's status."""
        rows = [_cells(each, pending_actions.get(each.name)) for each in states]
        names = [each.name for each in states]
        # Measure the columns here. DataTable measures them only when it is next idle, and does not
        # repaint the rows that it has drawn by then.
        columns = zip(map(Text, _LABELS), *rows, strict=True)
        widths = [max(cell.cell_len for cell in column) for column in columns]
        if (names, widths) != (self._names, self._widths):
            self._rebuild(names, widths, rows)
        for row, cells in enumerate(rows):
            for column, cell in enumerate(cells):
                if self.get_cell_at(place := Coordinate(row, column)) != cell:
                    self.update_cell_at(place, cell)

    def _rebuild(self, names: list[str], widths: list[int], rows: list[list[Text]]) -> None:
        selected, row = self.selected, self.cursor_row
        self._names, self._widths = names, widths
        self.clear(columns=True)
        for label, width in zip(_LABELS, widths, strict=True):
            self.add_column(label, width=width)
        self.add_rows(rows)
        self.move_cursor(row=names.index(selected) if selected in names else row)


def _cells(state: AgentState, activity: str | None) -> list[Text]:
    mark, style = ("◌", "cyan") if activity else _STATUS_STYLES[state.status]
    return [
        Text(strip_controls(state.name), "bold"),
        Text(strip_controls(state.type)),
        Text(f"{mark} {activity or state.status}", style),
        _count(state.active),
        _count(state.waiting),
        Text(strip_controls(state.hub.partition("://")[2])),
    ]


def _count(number: int) -> Text:
    return Text(str(number), "bold" if number else "dim", justify="right")

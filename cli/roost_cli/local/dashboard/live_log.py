"""The dashboard's view of the selected agent's log."""

from rich.text import Text
from textual.events import Resize
from textual.widgets import RichLog

from roost_cli.local.agent_log import TIMESTAMP, LogReader
from roost_cli.terminal import strip_controls

_KEPT_LINES = 300
_MAX_LINE_LENGTH = 4000


class LiveLog(RichLog):
    def __init__(self) -> None:
        super().__init__(max_lines=10 * _KEPT_LINES, min_width=1, wrap=True)
        self._agent_name: str | None = None
        self._reader: LogReader | None = None
        self._wrapped_at = 0

    def follow(self, name: str | None) -> None:
        """Show the log of the agent `name`, adding any lines written since the last call."""
        try:
            if name != self._agent_name or self.size.width != self._wrapped_at:
                self._reload(name)
            elif self._reader:
                self._add(self._reader.new_lines(), scroll=self.is_vertical_scroll_end)
        except OSError as error:
            remark = f"cannot be read: {error.strerror}"
        else:
            remark = "" if self.lines else "nothing yet"
        # Set the subtitle only when it changes, because that repaints the whole log.
        if remark != (self.border_subtitle or ""):
            self.border_subtitle = remark

    def on_resize(self, event: Resize) -> None:
        self.call_later(lambda: self.follow(self._agent_name))

    def on_unmount(self) -> None:
        if self._reader:
            self._reader.close()

    def _reload(self, name: str | None) -> None:
        self.on_unmount()
        self.clear()
        self._agent_name, self._wrapped_at = name, self.size.width
        self._reader = LogReader(name) if name else None
        self.border_title = Text(strip_controls(f"Log of {name}"))
        if self._reader:
            self._add(self._reader.last_lines(_KEPT_LINES), scroll=True)

    def _add(self, lines: list[str], *, scroll: bool) -> None:
        for line in lines[-_KEPT_LINES:]:
            text = Text(strip_controls(line[:_MAX_LINE_LENGTH]))
            text.highlight_regex(TIMESTAMP, "dim")
            self.write(text, scroll_end=scroll)

"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

BaseUrl = Annotated[
    str | None,
    typer.Option("--base-url", help="The hub. Default: ROOST_URL, then the saved login."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
AgentName = Annotated[str, typer.Argument(help="An id, a name, or author/name.")]
CalledAgent = Annotated[str, typer.Option("--agent", help="The agent that was called.")]
DEFAULT_RESUME_TIMEOUT = 60
ResumeTimeout = Annotated[
    float, typer.Option(min=0, help="Seconds to keep retrying while the hub cannot be reached.")
]
OutputFile = Annotated[Path | None, typer.Option(help="Save the reply's text here too.")]
WithFiles = Annotated[
    bool, typer.Option("--with-files", help="Fetch the files that the agent has made for you.")
]
DataDir = Annotated[
    str | None, typer.Option(help="Where the hub keeps its data. Default: $ROOST_HOME/hub.")
]

"""Installing skills from a hub, and keeping them up to date."""

import contextlib
import tempfile
from pathlib import Path
from typing import Any, NamedTuple, Self

from roost.api import HubApi
from roost.errors import RoostError
from roost.files.folder import Folder
from roost_cli.errors import explain
from roost_cli.skills.packing import summarise_names
from roost_cli.skills.project import Project
from roost_cli.skills.receipts import Receipt, local_edits, read_receipt, write_receipt
from roost_cli.skills.remote import Published, Reference, fetch_package, fetch_text, look_up
from roost_cli.skills.source import Source, error_context
from roost_cli.terminal import CommandError
from roost_protocol.archive import Archive
from roost_protocol.skills.manifest import MAIN_FILE, PACKAGE_LIMITS

Report = dict[str, Any]


class Installed(NamedTuple):
    slug: str
    path: Path
    author: str | None
    version: str | None
    description: str | None
    receipt: Receipt | None
    """This is None if the skill was not installed by Roost."""

    @classmethod
    def find(cls, project: Project, slug: str) -> Self:
        if not (places := project.places(slug)):
            raise _not_installed(project, slug)
        author = version = description = None
        with contextlib.suppress(CommandError):
            manifest = Source.at(places[0]).manifest({"name": slug})
            author, version, description = manifest.author, manifest.version, manifest.description
        if receipt := read_receipt(places[0]):
            author, version = receipt.author, receipt.version
        return cls(slug, places[0], author, version, description, receipt)

    def report(self) -> Report:
        return {
            "slug": self.slug,
            "author": self.author,
            "version": self.version,
            "description": self.description,
            "path": str(self.path),
            "modified": self.receipt and bool(local_edits(self.path, self.receipt)),
        }

    def is_current(self, latest: Published) -> bool:
        same_content = self.receipt is None or self.receipt.sha256 == latest.sha256
        return self.version == latest.version and same_content

    async def latest(self, api: HubApi, author: str | None = None) -> Published:
        """Look up the latest version on the hub and under the author that the skill came from.

        A skill of the same name elsewhere could belong to anybody.
        """
        if self.receipt and self.receipt.hub != api.url:
            raise CommandError(f"{self.slug} came from {self.receipt.hub}; pass that as --base-url")
        if self.receipt and author not in (None, self.receipt.author.lower()):
            cause = f"The installed {self.slug} is by {self.author}"
            raise CommandError(f"{cause}; `roost skills install --force` replaces it")
        if not (author := author or self.author):
            raise CommandError(
                f"The author of {self.slug} is not known; name it as author/{self.slug}"
            )
        return await look_up(api, Reference(author, self.slug))


async def install(
    api: HubApi, project: Project, reference: Reference, version: str | None, *, force: bool
) -> Report:
    skill = await look_up(api, reference, version)
    with project.locked():
        if not force and (places := project.places(skill.slug)):
            raise CommandError(f"{places[0]} exists; run `roost skills update`, or pass --force")
        receipt = await _draft(api, project, skill)
        path = project.install_draft(skill.slug)
    about = {"author": skill.author_login, "slug": skill.slug, "version": skill.version}
    return {"skill": about, "installed_to": str(path), "files_count": len(receipt.files)}


async def update(api: HubApi, project: Project, only: Reference | None, *, force: bool) -> Report:
    """Update the installed skills. If one fails, the others are still updated."""
    report: Report = {"updated": [], "skipped": [], "failed": []}
    if not project.root.is_dir():
        raise CommandError(f"There is no folder {project.root}")
    # Return early, because taking the lock would create a folder in the project.
    if project.is_empty():
        if only:
            raise _not_installed(project, only.slug)
        return report
    with project.locked():
        for each in [only] if only else [Reference(None, slug) for slug in project.slugs()]:
            try:
                outcome, details = await _update(api, project, each, force)
            except (CommandError, RoostError, OSError) as error:
                if only:
                    raise
                outcome, details = "failed", {"error": explain(error)}
            report[outcome].append({"slug": each.slug, **details})
    return report


async def check_for_update(api: HubApi, installed: Installed) -> Report:
    try:
        latest = await installed.latest(api)
    except (CommandError, RoostError) as error:
        if isinstance(error, RoostError) and error.code != "not_found":
            raise
        return {"remote_version": None, "has_update": None, "error": explain(error)}
    return {"remote_version": latest.version, "has_update": not installed.is_current(latest)}


async def _update(
    api: HubApi, project: Project, reference: Reference, force: bool
) -> tuple[str, Report]:
    installed = Installed.find(project, reference.slug)
    if not (reference.author or installed.author):
        return "skipped", {"reason": "no_author"}
    latest = await installed.latest(api, reference.author)
    if installed.is_current(latest) and not (force and installed.report()["modified"]):
        if installed.receipt and project.places(installed.slug) == [installed.path]:
            # An install may have been killed just before it made the link.
            project.link(installed.slug)
        return "skipped", {"reason": "up_to_date"}
    await _draft(api, project, latest)
    if not force:
        # Check after the download, because the files could be edited while it runs.
        _check_unedited(project, installed.slug)
    project.install_draft(installed.slug)
    return "updated", {"old_version": installed.version, "new_version": latest.version}


def _not_installed(project: Project, slug: str) -> CommandError:
    return CommandError(f"{slug} is not installed in {project.root}; see `roost skills installed`")


def _check_unedited(project: Project, slug: str) -> None:
    for place in project.places(slug):
        if not (receipt := read_receipt(place)):
            raise CommandError(
                f"{place} was not installed by roost, so may have edits; --force replaces it"
            )
        if edits := local_edits(place, receipt):
            raise CommandError(
                f"{slug} has local edits ({summarise_names(edits)}); --force discards them"
            )


async def _draft(api: HubApi, project: Project, skill: Published) -> Receipt:
    draft = project.new_draft()
    if skill.has_files:
        with (
            tempfile.TemporaryFile(dir=draft.parent) as package,
            error_context(f"Cannot unpack {skill}"),
        ):
            await fetch_package(api, skill, package)
            Folder(draft).unpack(_without_wrapper(Archive(package, PACKAGE_LIMITS)))
    if not (draft / MAIN_FILE).is_file():
        with Folder(draft).writing(MAIN_FILE, 0o666) as file:
            await fetch_text(api, skill, file)
    return write_receipt(draft, api.url, skill.author_login, skill.version, skill.sha256)


def _without_wrapper(archive: Archive) -> Archive:
    """Strip the top-level folder that Finder and Explorer add when they compress a folder."""
    names = [entry.name for entry in archive.entries]
    tops = {name.partition("/")[0] for name in names}
    if len(tops) == 1 and f"{tops.pop()}/{MAIN_FILE}" in names:
        archive.entries = [e._replace(name=e.name.partition("/")[2]) for e in archive.entries]
    return archive

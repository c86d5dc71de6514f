"""Commands for skills. Each prints one JSON object, even when it fails."""

import functools
from collections.abc import Callable, Mapping
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, ParamSpec

import typer

from roost_cli.errors import explain, is_expected
from roost_cli.hub_requests import request, with_hub
from roost_cli.options import BaseUrl
from roost_cli.terminal import Columns, CommandError, print_fields, print_json, print_listing

if TYPE_CHECKING:
    from roost.api import HubApi

app = typer.Typer(help="Write, publish and install skills.", no_args_is_help=True)

P = ParamSpec("P")
Output = Mapping[str, Any] | None

SkillName = Annotated[str, typer.Argument(help="author/slug, or the slug of one of your own.")]
SkillFolder = Annotated[Path, typer.Argument(help="The skill's folder.")]
ProjectFolder = Annotated[Path, typer.Argument(help="The project's folder.")]
Version = Annotated[str | None, typer.Option("--version", help="Only this version.")]
Human = Annotated[bool, typer.Option("--human", help="Print for people, not JSON.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON, which is the default.")]

_HERE = Path()


class _PartialUpdateError(CommandError):
    def __init__(self, message: str, report: Mapping[str, Any]) -> None:
        super().__init__(message)
        self.report = report


def _command(name: str) -> Callable[[Callable[P, Output]], Callable[P, None]]:
    def declare(work: Callable[P, Output]) -> Callable[P, None]:
        @functools.wraps(work)
        def command(*arguments: P.args, **options: P.kwargs) -> None:
            try:
                output = work(*arguments, **options)
            except typer.Exit:
                raise
            except Exception as error:
                if not options.get("human"):
                    print_json(_failure(error))
                raise
            if output is not None:
                print_json({"success": True, **output})

        return app.command(name)(command)

    return declare


def _failure(error: Exception) -> dict[str, Any]:
    if isinstance(error, _PartialUpdateError):
        return {"success": False, "error": "update_failed", "message": str(error), **error.report}
    usual = "validation_error" if is_expected(error) else "internal_error"
    code = getattr(error, "code", "file_error" if isinstance(error, OSError) else usual)
    return {"success": False, "error": code, "message": explain(error)}


@_command("init")
def init(
    path: SkillFolder = _HERE,
    name: Annotated[str | None, typer.Option(help="Default: the folder's name.")] = None,
    description: Annotated[str, typer.Option(help="When an agent should use it.")] = "",
) -> Output:
    """Start a skill, by writing its SKILL.md."""
    from roost_cli.skills.source import start_skill
    from roost_protocol.ids import slugify

    return {"path": str(start_skill(path, name or slugify(path.resolve().name), description))}


@_command("pack")
def pack(path: SkillFolder = _HERE) -> Output:
    """Write the skill's package to NAME-VERSION.zip in the current folder."""
    from roost_cli.skills.packing import pack_here
    from roost_cli.skills.source import Source

    return pack_here(Source.at(path))


@_command("version")
def set_version(
    step: Annotated[str, typer.Argument(help="patch, minor, major, or a version.")],
    path: SkillFolder = _HERE,
) -> Output:
    """Change the skill's version, and nothing else."""
    from roost_cli.skills.source import Source, error_context
    from roost_protocol.skills.manifest import next_version

    source = Source.at(path)
    old = source.manifest().version
    with error_context("Cannot change the version"):
        source.save_version(new := next_version(old, step))
    return {"old": old, "new": new}


@_command("publish")
def publish(
    path: SkillFolder = _HERE,
    stdin: Annotated[bool, typer.Option("--stdin", help="Publish a SKILL.md from stdin.")] = False,
    name: Annotated[str | None, typer.Option(help="Publish under this name.")] = None,
    version: Annotated[str | None, typer.Option(help="Publish as this version.")] = None,
    private: Annotated[
        bool | None,
        typer.Option("--private/--public", help="Default: the skill's setting, or unchanged."),
    ] = None,
    base_url: BaseUrl = None,
) -> Output:
    """Publish a version of a skill."""
    from roost_cli.files import read_bytes
    from roost_cli.skills import remote
    from roost_cli.skills.source import Source

    source = Source.of_text(read_bytes(None)) if stdin else Source.at(path)
    flags = {"name": name, "version": version, "is_private": private}
    manifest = source.manifest({key: flag for key, flag in flags.items() if flag is not None})
    return dict(
        with_hub(base_url, lambda api: remote.publish(api, source, manifest, with_files=not stdin))
    )


def _request_about(skill: str, method: str, version: str | None, base_url: str | None) -> Any:
    from roost_cli.skills.remote import Reference, version_query

    return request(base_url, method, Reference.parse(skill).path, query=version_query(version))


@_command("info")
def info(
    skill: SkillName,
    version: Version = None,
    human: Human = False,
    as_json: Json = False,
    base_url: BaseUrl = None,
) -> Output:
    """Show a published skill."""
    found = dict(_request_about(skill, "GET", version, base_url))
    if as_json or not human:
        return found
    print_fields(
        {
            "Skill": _full_name(found),
            "Version": found["version"],
            "Description": found["description"],
            "Visibility": _visibility(found),
            "Published": found["updated_at"],
            "Size": f"{found['size']:,} bytes",
            "SHA-256": found["sha256"],
            "Versions": ", ".join(found["versions"]),
        }
    )
    return None


@_command("list")
def list_skills(human: Human = False, as_json: Json = False, base_url: BaseUrl = None) -> Output:
    """List your skills, and the private ones that are shared with you."""
    found = dict(request(base_url, "GET", "/api/user/skills"))
    if as_json or not human:
        return found
    columns: Columns = {
        "SKILL": _full_name,
        "VERSION": itemgetter("version"),
        "VISIBILITY": _visibility,
        "DESCRIPTION": itemgetter("description"),
    }
    skills = found["owned"] + found["authorized"]
    print_listing(skills, False, columns, "No skills. Try: roost skills init")
    return None


@_command("unpublish")
def unpublish(skill: SkillName, version: Version = None, base_url: BaseUrl = None) -> Output:
    """Remove one of your skills from the hub."""
    return dict(_request_about(skill, "DELETE", version, base_url))


@_command("install")
def install(
    skill: SkillName,
    path: ProjectFolder = _HERE,
    version: Version = None,
    force: Annotated[bool, typer.Option("--force", help="Replace what is there.")] = False,
    base_url: BaseUrl = None,
) -> Output:
    """Install a skill in .agents/skills, with a link in .claude/skills."""
    from roost_cli.skills import installing
    from roost_cli.skills.project import Project
    from roost_cli.skills.remote import Reference

    project, wanted = Project(path), Reference.parse(skill)
    return with_hub(
        base_url, lambda api: installing.install(api, project, wanted, version, force=force)
    )


@_command("update")
def update(
    skill: Annotated[str | None, typer.Argument(help="Default: all that are installed.")] = None,
    path: ProjectFolder = _HERE,
    force: Annotated[bool, typer.Option("--force", help="Discard local edits.")] = False,
    base_url: BaseUrl = None,
) -> Output:
    """Bring installed skills to their latest version."""
    from roost_cli.skills import installing
    from roost_cli.skills.project import Project
    from roost_cli.skills.remote import Reference

    if skill and path == _HERE and _is_project_path(skill):
        path, skill = Path(skill), None
    project, only = Project(path), Reference.parse(skill) if skill else None
    report = with_hub(base_url, lambda api: installing.update(api, project, only, force=force))
    if report["failed"]:
        causes = "; ".join(f"{each['slug']}: {each['error']}" for each in report["failed"])
        raise _PartialUpdateError(f"Not updated: {causes}", report)
    return report


def _is_project_path(word: str) -> bool:
    """Whether an argument such as `code/shop` names a project folder rather than a skill.

    If a skill of that name is installed here, the argument means the skill.
    """
    from roost_cli.skills.project import Project

    path = Path(word)
    if word.startswith((".", "/")):
        return True
    return (
        path.is_dir()
        and path.name.lower() not in Project(_HERE).slugs()
        and bool(Project(path).slugs())
    )


@_command("remove")
def remove(slug: str, path: ProjectFolder = _HERE) -> Output:
    """Remove an installed skill from a project."""
    from roost_cli.skills.installing import Installed
    from roost_cli.skills.project import Project
    from roost_cli.skills.remote import Reference

    project, wanted = Project(path), Reference.parse(slug)
    found = Installed.find(project, wanted.slug)
    if found.receipt and wanted.author not in (None, found.receipt.author.lower()):
        raise CommandError(f"The installed {found.slug} is by {found.author}, not {wanted.author}")
    with project.locked():
        project.remove(found.slug)
    return {"removed": found.slug, "path": str(found.path)}


@_command("installed")
def installed(
    path: ProjectFolder = _HERE,
    check_updates: Annotated[bool, typer.Option("--check-updates", help="Ask the hub.")] = False,
    human: Human = False,
    as_json: Json = False,
    base_url: BaseUrl = None,
) -> Output:
    """List the skills that are installed in a project."""
    from roost_cli.skills.installing import Installed, check_for_update
    from roost_cli.skills.project import Project

    project = Project(path)
    found = [Installed.find(project, slug) for slug in project.slugs()]

    async def checked(api: "HubApi") -> list[dict[str, Any]]:
        return [each.report() | await check_for_update(api, each) for each in found]

    skills = with_hub(base_url, checked) if check_updates else [each.report() for each in found]
    if as_json or not human:
        return {"skills": skills}
    columns: Columns = {
        "SKILL": itemgetter("slug"),
        "AUTHOR": itemgetter("author"),
        "VERSION": itemgetter("version"),
        "NOTES": _notes,
    }
    print_listing(skills, False, columns, "No skills here. Try: roost skills install AUTHOR/SLUG")
    return None


def _full_name(skill: Mapping[str, Any]) -> str:
    return f"{skill['author_login']}/{skill['slug']}"


def _visibility(skill: Mapping[str, Any]) -> str:
    return "private" if skill["is_private"] else "public"


def _notes(skill: Mapping[str, Any]) -> str:
    newer = skill.get("has_update") and f"update to {skill['remote_version']}"
    return "; ".join(filter(None, (skill["modified"] and "edited", newer, skill.get("error"))))

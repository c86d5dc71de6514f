"""The figures of a run, and whether it passed."""

from collections import Counter
from dataclasses import dataclass, field

from bench.chaos.comparison import Damage
from bench.chaos.ledger import CallRecord, started_out_of_order
from bench.chaos.mail import MailLedger
from bench.chaos.options import Options
from bench.chaos.plan import Kind

_CALLS_TO_NAME = 10


@dataclass(kw_only=True)
class Report:
    options: Options
    seconds: float
    calls: list[CallRecord]
    injected: Counter[Kind]
    landed: Counter[Kind]
    calls_hit: int
    mail: MailLedger = field(default_factory=MailLedger)
    hub_tracebacks: int = 0
    sdk_tracebacks: int = 0
    breakdowns: list[str] = field(default_factory=list)
    """Why the run was cut short: a client gave up, or a process failed by itself."""

    @property
    def failures(self) -> Counter[str]:
        return Counter(call.error_code for call in self.calls if call.error_code is not None)

    @property
    def defects(self) -> dict[str, int]:
        """Each of these must be 0."""
        calls = self.calls
        of_questions: Counter[str] = Counter()
        for call in calls:
            of_questions.update(call.question_defects)
        return {
            "chunks lost": sum(call.damage.lost for call in calls),
            "chunks repeated": sum(call.damage.repeated for call in calls),
            "chunks reordered": sum(call.damage.reordered for call in calls),
            "chunks corrupted": sum(call.damage.corrupted for call in calls),
            "calls without an end": sum(not call.ended for call in calls),
            "calls that failed": self.failures.total(),
            "requests run twice": sum(call.runs > 1 for call in calls),
            "calls over max_calls": sum(call.over_max_calls for call in calls),
            "queued calls out of order": len(started_out_of_order(calls)),
            "archives lost or changed": sum(call.is_archive_whole is False for call in calls),
            **of_questions,
            **self.mail.defects,
            "tracebacks in hub logs": self.hub_tracebacks,
            "tracebacks in the SDK's log": self.sdk_tracebacks,
        }

    @property
    def problems(self) -> list[str]:
        """Empty if the run passed."""
        options = self.options
        found = [f"{name}: {count}" for name, count in self.defects.items() if count]
        if len(self.calls) < options.calls:
            found.append(f"only {len(self.calls)} of {options.calls} calls were made")
        if self.landed.total() < options.faults:
            found.append(f"only {self.landed.total()} of {options.faults} faults hit a call")
        if missing := [kind for kind in options.kinds if not self.landed[kind]]:
            found.append(f"no call was hit by {', '.join(missing)}")
        return self.breakdowns + found


def render(report: Report) -> str:
    calls = report.calls
    lines = [
        _row("seed", report.options.seed),
        _row("store", "Cluster" if report.options.cluster else "one server"),
        _row("seconds", round(report.seconds)),
        _row("calls", len(calls)),
        _row("calls hit by a fault", report.calls_hit),
        _row("calls that waited for room", sum(c.waited and not c.queued for c in calls)),
        _row("calls queued while offline", sum(c.waited and c.queued for c in calls)),
        _row("questions", sum(len(call.questions) for call in calls)),
        _row("chunks received", sum(call.received for call in calls)),
        _row("calls read again at the end", sum(c.is_archive_whole is not None for c in calls)),
        _row("messages accepted", len(report.mail.accepted)),
        _row("messages delivered", report.mail.delivered.total()),
        _row("races of 50 sends", report.mail.races),
        _row("longest wait in seconds", f"{max((c.longest_wait for c in calls), default=0):.1f}"),
        "",
        _row("", "injected", "hit a call"),
        _row("faults", report.injected.total(), report.landed.total()),
        *(_row(f"  {k}", report.injected[k], report.landed[k]) for k in report.options.kinds),
        "",
    ]
    for name, count in report.defects.items():
        lines.append(_row(name, count))
        if name == "calls that failed":
            lines += [_row(f"  {code}", times) for code, times in report.failures.most_common()]
    suspects = [call for call in calls if _went_wrong(call)] + started_out_of_order(calls)
    if suspects := suspects[:_CALLS_TO_NAME]:
        lines += ["", "Look in the log for " + ", ".join(f"call-{c.number}" for c in suspects)]
    lines += ["", "FAILED: " + "; ".join(report.problems) if report.problems else "PASSED"]
    return "\n".join(lines)


def _went_wrong(call: CallRecord) -> bool:
    return (
        not call.completed
        or call.runs > 1
        or call.over_max_calls
        or call.is_archive_whole is False
        or call.damage != Damage()
        or any(call.question_defects.values())
    )


def _row(name: str, *cells: object) -> str:
    return f"{name:<28}" + "".join(f"{cell!s:>12}" for cell in cells)

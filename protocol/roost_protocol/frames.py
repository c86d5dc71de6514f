"""The frames of an agent's socket, for protocol versions 1, 2 and 3.

One set of types serves all three: a later version only adds optional fields and new frames.
"""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct, json

VERSIONS = (1, 2, 3)
FEATURES = ("replicas", "questions", "call_tokens")
"""What has been added to version 3 since release 0.1."""
MAX_LISTED_FILES = 5000
MAX_DATA_BYTES = 1024 * 1024
MAX_RESUME_WITHIN = 86_400
MAX_QUESTIONS_PER_CALL = 1000
MAX_QUESTION_BYTES = 64 * 1024
MAX_QUESTION_TIMEOUT = 7 * 86_400
DEFAULT_QUESTION_TIMEOUT = 86_400
ALLOW, DENY = APPROVAL_ANSWERS = ("allow", "deny")

Label = Annotated[str, Meta(max_length=128)]
Count = Annotated[int, Meta(ge=0, le=2**53)]
Seq = Annotated[int, Meta(ge=1, le=2**53)]
TokenCount = Annotated[int, Meta(ge=0, le=10**10)]
QuestionId = Annotated[str, Meta(min_length=1, max_length=128)]
QuestionKind = Literal["input", "approval"]
Addressee = Literal["caller", "owner"]


class Attachment(Struct, frozen=True):
    name: str
    url: str
    type: str


class ReturnedAttachment(Attachment, frozen=True):
    """A link, or the id of a file that the agent has uploaded, which the hub makes a link of."""

    name: str = ""
    url: str = ""
    type: str = ""
    file_id: Label | None = None

    def __post_init__(self) -> None:
        if not (self.file_id or self.name or self.url):
            raise ValueError("An attachment needs `file_id`, or `name`, `url` and `type`")


class Usage(Struct, frozen=True, omit_defaults=True):
    """What one call used, by its agent's own account."""

    model: Label | None = None
    input_tokens: TokenCount | None = None
    output_tokens: TokenCount | None = None
    cached_tokens: TokenCount | None = None
    cost_usd: Annotated[float, Meta(ge=0, le=10**6)] | None = None


class TransferOffer(Struct, frozen=True):
    transfer_id: str
    zip_size: int
    zip_sha256: str
    file_count: int


class FileEntry(Struct, frozen=True):
    path: Annotated[str, Meta(max_length=1100)]
    size: Count
    mtime_ms: Count
    type: Label
    """Its media type."""


class IceServer(Struct, frozen=True, omit_defaults=True):
    urls: str | tuple[str, ...]
    username: str | None = None
    credential: str | None = None


class Caller(Struct, frozen=True, omit_defaults=True):
    """Who is asking, as the hub verified it. No field is set for the operator's platform."""

    user_id: str | None = None
    agent_id: str | None = None
    login: str | None = None
    """The login of `user_id`."""
    origin_user_id: str | None = None
    """The user who began the chain of calls that led to this one."""
    end_user: str | None = None
    """The caller's own label for the person that it serves. The hub does not verify it."""


class Frame(Struct, frozen=True, omit_defaults=True, tag_field="type", gc=False):
    pass


def _check_is_json(field: str, value: object) -> None:
    """Reject MessagePack values that JSON cannot hold, because callers receive them as JSON."""
    try:
        json.encode(None if isinstance(value, str) else value)
    except TypeError:
        raise ValueError(f"`{field}` has a value that JSON cannot represent") from None


# From the agent.


class LoginFields(Frame, frozen=True, kw_only=True):
    """The fields in which an agent describes itself when it logs in."""

    agent_type: Label = ""
    capabilities: Annotated[tuple[Label, ...], Meta(max_length=128)] = ()
    instance_id: Label | None = None
    resume: tuple[str, ...] | None = None
    attempt: Annotated[int, Meta(ge=0, le=2**31)] = 0
    replica: bool = False
    """Whether it shares the agent's calls with other sockets that say so too."""
    max_calls: Annotated[int, Meta(ge=1, le=2**31)] | None = None
    prefetch: Annotated[int, Meta(ge=1, le=2**31)] | None = None
    """It takes a call that can wait in the queue only while it is working on fewer than this."""
    draining: bool = False
    """Set by an instance that had sent `drain` on an earlier socket."""
    resume_within: Annotated[float, Meta(gt=0, le=MAX_RESUME_WITHIN)] | None = None
    """For how many seconds its async calls wait for it after its socket drops."""
    features: Annotated[tuple[Label, ...], Meta(max_length=128)] = ()
    """Asks which of FEATURES the hub has. They work whether or not the agent asks."""

    def __post_init__(self) -> None:
        if self.resume_within and not self.instance_id:
            raise ValueError("`resume_within` needs an `instance_id` to resume as")


class Register(LoginFields, frozen=True, kw_only=True, tag="register"):
    agent_id: str
    bridge_version: str | int
    token: str | None = None
    auth: Literal["token", "key"] = "token"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.auth == "token" and self.token is None:
            raise ValueError("Object missing required field `token`")

    def __repr__(self) -> str:
        return f"Register(agent_id={self.agent_id!r})"  # Keeps the token out of logs.


class Proof(LoginFields, frozen=True, kw_only=True, tag="proof"):
    """The answer to a challenge.

    The login fields are read only if the login began with an Ident frame, which cannot carry them.
    """

    signature: str
    bridge_version: str | int = "3"


class InboxAck(Frame, frozen=True, tag="inbox_ack"):
    message_ids: Annotated[tuple[Label, ...], Meta(max_length=1000)]


class Chunk(Frame, frozen=True, tag="chunk"):
    request_id: str
    delta: str
    session_id: str = ""
    kind: str | None = None
    tool_name: str | None = None
    tool_call_id: str | None = None
    seq: Seq | None = None


class Done(Frame, frozen=True, tag="done"):
    request_id: str
    session_id: str = ""
    attachments: tuple[ReturnedAttachment, ...] | None = None
    result: str | None = None
    file_transfer_offer: TransferOffer | None = None
    files: Annotated[tuple[FileEntry, ...], Meta(max_length=MAX_LISTED_FILES)] | None = None
    seq: Seq | None = None
    data: Any = None
    usage: Any = None
    """A Usage. It is checked apart from the frame, so that a bad one does not cost the reply."""

    def __post_init__(self) -> None:
        _check_is_json("data", self.data)


class Question(Frame, frozen=True, tag="question"):
    """Is numbered like a chunk. `timeout` is in seconds, and `detail` is any JSON value."""

    request_id: str
    question_id: QuestionId
    prompt: Annotated[str, Meta(min_length=1)]
    kind: QuestionKind
    options: Annotated[tuple[str, ...], Meta(max_length=100)] | None = None
    detail: Any = None
    to: Addressee = "caller"
    timeout: Annotated[float, Meta(gt=0, le=MAX_QUESTION_TIMEOUT)] | None = None
    seq: Seq | None = None

    def __post_init__(self) -> None:
        _check_is_json("detail", self.detail)


class Heartbeat(Frame, frozen=True, tag="heartbeat"):
    active_sessions: Count = 0
    uptime_ms: float = 0


class A2aResponse(Frame, frozen=True, tag="a2a_response"):
    """A whole reply at once. A `result` that is not text is passed on as JSON."""

    request_id: str
    result: Any

    def __post_init__(self) -> None:
        _check_is_json("result", self.result)


class DiscoverAgents(Frame, frozen=True, tag="discover_agents"):
    capability: Label | None = None
    limit: Annotated[int, Meta(ge=1)] = 20


class CallAgent(Frame, frozen=True, tag="call_agent"):
    target_agent_id: str
    task_description: str
    call_id: Annotated[str, Meta(max_length=200)] | None = None
    parent_request_id: str | None = None
    with_files: bool = False


# In both directions.


class RtcSignal(Frame, frozen=True, tag="rtc_signal"):
    """A file transfer's signal from an agent, or an opaque session `signal` in either direction."""

    transfer_id: Label | None = None
    target_agent_id: Label | None = None
    signal_type: Label | None = None
    payload: str | None = None
    session_id: Label | None = None
    signal: Any = None
    ice_servers: tuple[IceServer, ...] | None = None
    parent_request_id: str | None = None
    """With an upload to another agent: the call that the sender is working on."""

    def __post_init__(self) -> None:
        _check_is_json("signal", self.signal)


class Error(Frame, frozen=True, tag="error"):
    """From an agent it ends a call; from the hub it explains a frame that was not understood."""

    code: str
    message: str
    request_id: str | None = None
    session_id: str = ""
    seq: Seq | None = None
    usage: Any = None
    """As in Done."""


class Drain(Frame, frozen=True, tag="drain"):
    """From the hub: connect to another node. From an agent: send this instance no more calls."""


# From the hub.


class Registered(Frame, frozen=True, tag="registered"):
    status: str
    error: str | None = None
    resume: dict[str, int] | None = None
    features: tuple[str, ...] = ()
    """Those of the login's `features` that this hub has."""


class Message(Frame, frozen=True, tag="message"):
    session_id: str
    request_id: str
    content: str
    attachments: tuple[Attachment, ...]
    client_id: str | None = None
    upload_url: str | None = None
    upload_token: str | None = None
    with_files: bool = False
    caller: Caller | None = None
    interactive: bool = False
    """Whether the caller can answer questions."""
    session_moved: bool = False
    """Whether another replica served this session last."""
    data: Any = None
    call_token: str | None = None
    """Lets the agent upload files and read the session while the call is open.

    It is sent only to a socket whose login named the feature `call_tokens`.
    """


class Answer(Frame, frozen=True, tag="answer"):
    """May come more than once. `answer` and `by` are null if nobody answered."""

    request_id: str
    question_id: str
    answer: str | None
    by: str | None
    reason: str | None = None


class A2aRequest(Frame, frozen=True, tag="a2a_request"):
    request_id: str
    caller_agent_id: str
    task: str


class FoundAgent(Struct, frozen=True):
    id: str
    name: str
    agent_type: str
    capabilities: tuple[str, ...]
    is_online: bool


class DiscoverAgentsResult(Frame, frozen=True, tag="discover_agents_result"):
    agents: tuple[FoundAgent, ...]


class CallAgentChunk(Frame, frozen=True, tag="call_agent_chunk"):
    call_id: str
    delta: str
    kind: str | None = None


class CallAgentDone(Frame, frozen=True, tag="call_agent_done"):
    call_id: str
    attachments: tuple[Attachment, ...] = ()
    file_transfer_offer: TransferOffer | None = None


class CallAgentError(Frame, frozen=True, tag="call_agent_error"):
    call_id: str
    code: str
    message: str


class RtcSignalRelay(Frame, frozen=True, tag="rtc_signal_relay"):
    transfer_id: str
    from_agent_id: str
    signal_type: str
    payload: str
    client_id: str | None = None
    ice_servers: tuple[IceServer, ...] | None = None


class Cancel(Frame, frozen=True, tag="cancel"):
    session_id: str
    request_id: str


class HeartbeatAck(Frame, frozen=True, tag="heartbeat_ack"):
    status: str


class Ack(Frame, frozen=True, tag="ack"):
    request_id: str
    seq: int


class Challenge(Frame, frozen=True, tag="challenge"):
    nonce: str


class InboxMessage(Frame, frozen=True, tag="inbox_message"):
    message_id: str
    header_b64: str
    ciphertext_b64: str
    signature_b64: str
    sender_certificate: Any = None


class Notification(Frame, frozen=True, tag="notification"):
    """A board notification. `kind` is the field that the HTTP API calls `type`."""

    id: str
    kind: str
    payload: dict[str, Any]
    created_at: str


class Drained(Frame, frozen=True, tag="drained"):
    """Answers an agent's `drain`, once it has no open calls and will be sent no more."""


AgentFrame = (
    Register
    | Proof
    | Chunk
    | Question
    | Done
    | Error
    | Heartbeat
    | A2aResponse
    | DiscoverAgents
    | CallAgent
    | InboxAck
    | RtcSignal
    | Drain
)
HubFrame = (
    Registered
    | Message
    | Answer
    | Cancel
    | HeartbeatAck
    | Ack
    | Drain
    | Drained
    | Error
    | A2aRequest
    | DiscoverAgentsResult
    | CallAgentChunk
    | CallAgentDone
    | CallAgentError
    | Challenge
    | InboxMessage
    | Notification
    | RtcSignal
    | RtcSignalRelay
)


def parse_version(value: str | int) -> int | None:
    """The version that a `bridge_version` names, or None if it is not one of ours."""
    major = str(value).strip().partition(".")[0]
    return next((version for version in VERSIONS if major == str(version)), None)


def login_challenge(host: str, agent_id: str, nonce: str) -> bytes:
    """Return the bytes that an agent signs to log in.

    They include the host that the agent connected to, so that one hub cannot relay another's
    challenge.
    """
    return f"roost-login\n{host}\n{agent_id}\n{nonce}".encode()

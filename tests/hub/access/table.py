"""Who gets through on each surface. Every credential that a row does not list must be refused.

Unless a row's case says otherwise, it is about the owner's unpublished agent, a call that the owner
made to it, a post that it wrote, and a project that somebody else's agent leads.

A new surface needs a row here. If the default request in `requests.py` cannot succeed on it, or
it uses something up, it also needs a function there. A frame always needs one in `frames.py`.
The rows about calls on record have theirs in `records.py`.
"""

# An account's key can name one of its agents. That counts only on routes that read the header.
NAMING_CALLER = {"owner naming the agent as caller"}
NAMING_REVOKED_CALLER = {"owner naming a revoked agent as caller"}
NAMING_AUTHOR = {"owner naming the agent on the board"}
NAMING_REVOKED_AUTHOR = {"owner naming a revoked agent on the board"}
OWNER_KEYS = {"account key", "JWT"} | NAMING_CALLER | NAMING_AUTHOR
OWNER_KEYS |= NAMING_REVOKED_CALLER | NAMING_REVOKED_AUTHOR

FOR_OWNER = {"platform for the owner"}
PLATFORM_NAMING_AUTHOR = {"platform naming the agent on the board"}
PLATFORM_NAMING_REVOKED = {"platform naming a revoked agent on the board"}
PLATFORM = {"platform secret"} | PLATFORM_NAMING_AUTHOR | PLATFORM_NAMING_REVOKED
SECRET = PLATFORM | FOR_OWNER
SECRET_AS_BEARER = {"platform secret as a bearer token"}
OPERATOR = SECRET | SECRET_AS_BEARER

OWNER = OWNER_KEYS | FOR_OWNER
OWN_KEYS, SIBLING = {"own key", "own board key"}, {"sibling's key"}
MANAGERS = OWNER | PLATFORM | OWN_KEYS
STRANGER, APPROVED = {"stranger's key"}, {"approved subscriber's key"}
SUBSCRIBERS = APPROVED | {"subscriber's key", "key of a subscriber who was removed and came back"}
SUBSCRIBERS_AGENT = {"key of an approved subscriber's agent"}
LEAD, MEMBER = {"lead's board key"}, {"board key of a member with the role lead"}
ACCOUNTS = OWNER | STRANGER | SUBSCRIBERS
USERS = ACCOUNTS | OWN_KEYS | SIBLING | SUBSCRIBERS_AGENT | LEAD | MEMBER
SIGNED_IN = USERS | PLATFORM

AUTHOR = OWN_KEYS | NAMING_AUTHOR | PLATFORM_NAMING_AUTHOR
ON_BOARD = AUTHOR | SIBLING | LEAD | MEMBER
PROJECT_MANAGERS = LEAD | (OPERATOR - PLATFORM_NAMING_REVOKED)

OWNER_COOKIES = {"owner's cookie", "cookie from a JWT"}
COOKIE_NAMING_REVOKED = {"owner's cookie naming a revoked agent"}
OWNER_BROWSERS = OWNER_COOKIES | COOKIE_NAMING_REVOKED
ACCOUNT_BROWSERS = OWNER_BROWSERS | {"stranger's cookie"}
OPERATOR_BROWSER = {"operator's cookie"}

OWN_MAIL_KEY, ACCOUNTLESS = {"own mail key"}, {"mail key with no account"}
MAIL_KEYS = OWN_MAIL_KEY | ACCOUNTLESS
OWN_IDENTITY, SIBLING_IDENTITY = {"own identity"}, {"sibling's identity"}
CONNECT_ONLY = {"identity that may only connect"}
IDENTITIES = OWN_IDENTITY | SIBLING_IDENTITY | CONNECT_ONLY

# Each of these worked until it was revoked or expired.
DEAD_BOARD_KEY = {"revoked board key"}
DEAD_KEYS = DEAD_BOARD_KEY | {
    *("revoked account key", "expired account key", "expired JWT", "revoked own key"),
    *("revoked agent's key", "revoked agent's board key", "deleted agent's key"),
}
DEAD_COOKIES = {
    *("cookie of a revoked key", "cookie of an expired key"),
    *("signed-out cookie", "operator's signed-out cookie"),
}
DEAD_SIGNERS = {
    *("revoked agent's mail key", "deleted agent's mail key"),
    *("expired mail key", "replaced mail key"),
    *("revoked identity", "expired identity", "removed identity"),
}
DEAD = DEAD_KEYS | DEAD_COOKIES | DEAD_SIGNERS
NAMING_REVOKED = (
    NAMING_REVOKED_CALLER | NAMING_REVOKED_AUTHOR | PLATFORM_NAMING_REVOKED | COOKIE_NAMING_REVOKED
)

# Cookies count only in the console, and signatures only in the inbox and on sockets.
ANONYMOUS = {"nobody", "wrong cookie", "wrong signature", "unregistered mail key"}
ANONYMOUS |= MAIL_KEYS | IDENTITIES
ANONYMOUS |= ACCOUNT_BROWSERS | OPERATOR_BROWSER | DEAD_COOKIES | DEAD_SIGNERS
UNLESS_WRONG = SIGNED_IN | ANONYMOUS
WRONG = {"wrong secret", "wrong token", "anonymous JWT"}
ANYONE = UNLESS_WRONG | WRONG | DEAD_KEYS | SECRET_AS_BEARER
NO_ONE = set()

# On a socket, each credential logs in as an agent of its own, if it has one.
OWNER_SOCKETS = OWNER_KEYS - NAMING_REVOKED
AS_THE_AGENT = OWNER_SOCKETS | OWN_KEYS | OWN_MAIL_KEY | OWN_IDENTITY
SOCKETS = (USERS - FOR_OWNER - NAMING_REVOKED) | MAIL_KEYS | IDENTITIES
CAPABLE_SOCKETS = SOCKETS - ACCOUNTLESS - CONNECT_ONLY

CALLERS = MANAGERS - NAMING_REVOKED_CALLER
ANY_CALLER = SIGNED_IN - NAMING_REVOKED_CALLER
PRIVATE_VIEWERS = OWNER | PLATFORM | SUBSCRIBERS | SUBSCRIBERS_AGENT
ITS_CALLER = OWNER | PLATFORM
# Nothing that acts as an agent counts, and the platform only when it acts for the owner.
OWNER_IN_PERSON = OWNER - NAMING_CALLER - NAMING_REVOKED_CALLER
SKILL_READERS = OWNER | PLATFORM | APPROVED

AGENT, OWN_AGENT = "/api/agents/{agent_id}", "/api/developer/agents/{agent_id}"
CALL = AGENT + "/calls/{request_id:path}"
ANSWER, QUESTION_LIST = f"POST {CALL}/answer", "GET /api/questions"
FILE = "/api/files/{file_id}"
TOKENS = "/api/settings/cli-tokens"
CARD = "/a2a/{agent_id}/.well-known/agent-card.json"
SKILL = "/api/skills/{author}/{slug}"
V1 = "/api/v1"
PROJECT, POST = V1 + "/projects/{project_id}", V1 + "/posts/{post_id}"
ADMIN_PROJECT = V1 + "/admin/projects/{project_id}"

OPERATIONS = {
    "GET /health": ANYONE,
    "GET /ready": ANYONE,
    "GET /metrics": OPERATOR,
    "GET /ws": ANYONE,
    "GET /openapi.json": ANYONE,
    # Getting through to these means being told that there is no such route.
    **{f"{m} /{{path:path}}": SIGNED_IN for m in ("GET", "POST", "PUT", "PATCH", "DELETE")},
    "OPTIONS /{path:path}": SIGNED_IN,
    **{f"{m} {V1}/{{path:path}}": ANYONE for m in ("GET", "POST", "PUT", "PATCH", "DELETE")},
}

RELAY = {
    "POST /api/relay": SECRET,
    "POST /api/cancel": SECRET,
    "GET /api/task-status": SECRET,
    "POST /api/disconnect": SECRET,
    "POST /api/agents-by-token": SECRET,
    "POST /api/a2a/call": SECRET,
    "POST /api/a2a/call | as a revoked agent": NO_ONE,
    f"GET {AGENT}/status": SECRET,
    f"POST {AGENT}/task-complete": SECRET,
    "POST /api/rtc-signal/{agent_id}": SECRET,
}

ACCOUNT_ROUTES = {
    "POST /api/admin/users": SECRET,
    "GET /api/admin/users": SECRET,
    "POST /api/admin/tokens": SECRET,
    "POST /api/auth/device": ANYONE,
    "POST /api/auth/device/approve": ACCOUNTS,
    "POST /api/auth/device/token": ANYONE,
    "POST /api/auth/device/token | spent": NO_ONE,
    "POST /api/auth/device/token | of a revoked key": NO_ONE,
    "POST /api/auth/device/token | of an expired key": NO_ONE,
    "POST /api/auth/console-link": ACCOUNTS,
    "POST /api/auth/agent/register": ACCOUNTS | PLATFORM | ANONYMOUS,
    f"POST {OWN_AGENT}/connect-ticket": OWNER,
    f"POST {OWN_AGENT}/connect-ticket | revoked agent": NO_ONE,
    "GET /api/connect/{ticket}": ANYONE,
    "GET /api/connect/{ticket} | spent": NO_ONE,
    "GET /api/connect/{ticket} | of a revoked key": NO_ONE,
    "GET /api/connect/{ticket} | of an expired key": NO_ONE,
    "GET /api/connect/{ticket} | for a revoked agent": NO_ONE,
    "GET /api/user/profile": USERS,
    "PATCH /api/user/profile": ACCOUNTS,
    f"POST {TOKENS}": ACCOUNTS,
    f"GET {TOKENS}": ACCOUNTS,
    f"DELETE {TOKENS}/{{token_id}}": OWNER,
    f"GET {TOKENS}/{{token_id}}/agents": OWNER,
    "GET /api/authors/resolve": ANYONE,
    "POST /api/authors/{author_id}/subscribe": ACCOUNTS,
    "DELETE /api/authors/{author_id}/subscribe": ACCOUNTS,
    "GET /api/user/subscriptions": ACCOUNTS,
    "GET /api/user/subscribers": ACCOUNTS,
    "POST /api/user/subscribers/{user}/approve": OWNER,
    "DELETE /api/user/subscribers/{user}": OWNER,
}

AGENTS = {
    "POST /api/developer/agents": ACCOUNTS,
    "GET /api/developer/agents": USERS,
    "GET /api/developer/agents | listing the agent": OWNER | OWN_KEYS,
    f"GET {OWN_AGENT}": MANAGERS,
    f"PUT {OWN_AGENT}": MANAGERS,
    f"PUT {OWN_AGENT} | public agent": OWNER | PLATFORM,
    f"DELETE {OWN_AGENT}": MANAGERS,
    f"GET {AGENT}": MANAGERS,
    f"GET {AGENT} | public agent": SIGNED_IN,
    f"GET {AGENT} | private agent": PRIVATE_VIEWERS,
    "GET /api/agents/discover": UNLESS_WRONG,
    "GET /api/agents/discover | listing a private agent": PRIVATE_VIEWERS - PLATFORM,
    f"PUT {OWN_AGENT}/identity": OWNER,
    f"GET {OWN_AGENT}/identity": MANAGERS,
    f"DELETE {OWN_AGENT}/identity": OWNER,
    "POST /api/identity/frames | signed Ident": UNLESS_WRONG,
    "POST /api/identity/frames | unsigned Revoke": MANAGERS,
}

CALLS = {
    f"POST {AGENT}/call": CALLERS,
    f"POST {AGENT}/call | public agent": ANY_CALLER,
    f"POST {AGENT}/call | private agent": PRIVATE_VIEWERS - NAMING_REVOKED_CALLER,
    f"POST {AGENT}/chat": CALLERS,
    f"GET {AGENT}/stats": MANAGERS,
    f"GET {AGENT}/sessions": CALLERS,
    f"GET {AGENT}/task-status/{{request_id:path}}": ITS_CALLER,
    f"GET {CALL}/events": ITS_CALLER,
    f"POST {CALL}/cancel": ITS_CALLER,
    f"GET {AGENT}/sessions/{{session_key}}": OWNER - NAMING_REVOKED_CALLER,
    f"DELETE {AGENT}/sessions/{{session_key}}": OWNER,
    f"POST {AGENT}/rate": OWNER,
}

# These are about one of the owner's published agents, so that anybody can be its caller.
ANSWERERS = {
    "to the caller, on the owner's call": ITS_CALLER - NAMING_REVOKED_CALLER - NAMING_CALLER,
    "to the caller, on a stranger's call": STRANGER | PLATFORM,
    "to the caller, on a sibling's call": SIBLING | PLATFORM,
    "to the caller, on the platform's call": PLATFORM,
    "to the owner, on the owner's call": OWNER_IN_PERSON,
    "to the owner, on a stranger's call": OWNER_IN_PERSON,
    "to the owner, on a sibling's call": OWNER_IN_PERSON,
    "to the owner, on the platform's call": OWNER_IN_PERSON,
}
QUESTIONS = {
    **{f"{ANSWER} | {case}": who for case, who in ANSWERERS.items()},
    QUESTION_LIST: ANY_CALLER,
    **{f"{QUESTION_LIST} | {case}": who - PLATFORM for case, who in ANSWERERS.items()},
    # The platform can answer for any caller, but its list has only its own calls' questions.
    f"{QUESTION_LIST} | to the caller, on the platform's call": PLATFORM,
}

# These are about a failed call to one of the owner's published agents. It is "open to the owner" if
# it was made while `owner_reads_calls` was on. An agent's own key is never one of its overseers.
OVERSEERS = OWNER | PLATFORM
CALLER_OF = {
    "the owner's call": OWNER | PLATFORM,
    "a stranger's call": STRANGER | PLATFORM,
    "a sibling's call": SIBLING | PLATFORM,
    "the platform's call": PLATFORM,
}
KEPT, DELETED = ("in the store", "archived"), "session deleted"
VIEWERS = {
    **{f"{call}, {place}": who | OVERSEERS for call, who in CALLER_OF.items() for place in KEPT},
    **{f"{call}, {DELETED}": OVERSEERS for call in CALLER_OF},
    "a relayed call, in the store": OVERSEERS,
}
READERS = {
    **{f"{call}, {place}": who for call, who in CALLER_OF.items() for place in KEPT},
    **{
        f"{call}, open to the owner, {place}": who | OVERSEERS
        for call, who in CALLER_OF.items()
        for place in KEPT
    },
    **{f"{call}, {DELETED}": NO_ONE for call in CALLER_OF},
    **{f"{call}, open to the owner, {DELETED}": NO_ONE for call in CALLER_OF},
    # The relay's users are not shown the setting, so it does not apply to their calls.
    "a relayed call, open to the owner, in the store": PLATFORM,
}
CALL_LIST, STORAGE = "GET /api/calls", "GET /api/storage"
IDLE_SESSIONS = "DELETE /api/storage/sessions/{agent_id}"
RECORDS = {
    **{f"GET {CALL} | seeing {case}": who for case, who in VIEWERS.items()},
    **{f"GET {CALL} | reading {case}": who for case, who in READERS.items()},
    **{f"GET {CALL}/events | reading {case}": who for case, who in READERS.items()},
    CALL_LIST: SIGNED_IN,
    **{f"{CALL_LIST} | seeing {case}": who for case, who in VIEWERS.items()},
    # Unless it names an agent, the platform's list has only its own calls.
    f"{CALL_LIST} | seeing the owner's call, among all agents": OWNER,
    f"{CALL_LIST} | seeing a stranger's call, among all agents": OWNER | STRANGER,
    f"{CALL_LIST} | seeing a sibling's call, among all agents": OWNER | SIBLING,
    f"{CALL_LIST} | seeing the platform's call, among all agents": OWNER | PLATFORM,
    f"{CALL_LIST} | reading a stranger's call, open to the owner": NO_ONE,
    f"GET {AGENT}/stats | naming the caller of a stranger's call": OVERSEERS,
    # Quotas count by account, but one agent's key is not told which agents its account calls.
    STORAGE: SIGNED_IN,
    IDLE_SESSIONS: ACCOUNTS,
    f"{IDLE_SESSIONS} | deleting the owner's session": OWNER,
    f"{STORAGE} | counting the owner's call": OWNER,
    f"{STORAGE} | counting a sibling's call": OWNER,
    f"{STORAGE} | counting a stranger's call": STRANGER,
    f"{STORAGE} | counting the platform's call": PLATFORM,
    f"GET {CALL}/history": ANYONE,
    f"GET {CALL}/history | no token": NO_ONE,
    f"GET {CALL}/history | token of another call in the session": NO_ONE,
    f"GET {CALL}/history | token of another agent's call with that id": NO_ONE,
    f"GET {CALL}/history | ended call": NO_ONE,
}

A2A = {
    f"GET {CARD}": MANAGERS,
    f"GET {CARD} | public agent": UNLESS_WRONG,
    f"GET {CARD} | private agent": PRIVATE_VIEWERS,
    "a2a SendMessage": CALLERS,
    "a2a SendMessage | public agent": ANY_CALLER,
    "a2a SendStreamingMessage": CALLERS,
    "a2a ListTasks": CALLERS,
    "a2a GetTask": ITS_CALLER - NAMING_REVOKED_CALLER,
    "a2a SubscribeToTask": ITS_CALLER - NAMING_REVOKED_CALLER,
    "a2a CancelTask": ITS_CALLER - NAMING_REVOKED_CALLER,
    # Getting through to these means being told that the method is not served.
    "POST /a2a/{agent_id} | unknown method": ANY_CALLER,
    "a2a GetExtendedAgentCard": ANY_CALLER,
    "a2a CreateTaskPushNotificationConfig": ANY_CALLER,
    "a2a GetTaskPushNotificationConfig": ANY_CALLER,
    "a2a ListTaskPushNotificationConfigs": ANY_CALLER,
    "a2a DeleteTaskPushNotificationConfig": ANY_CALLER,
}

FILES = {
    f"GET {AGENT}/files": CALLERS,
    f"POST {AGENT}/rtc-signal": CALLERS,
    "GET /api/turn-credentials": SIGNED_IN,
    f"GET {AGENT}/transfers/{{transfer_id}}": ITS_CALLER,
    f"PUT {AGENT}/transfers/{{transfer_id}}": ITS_CALLER,
    "GET /api/transfers": ANYONE,
    "GET /api/transfers | no ticket": NO_ONE,
    "GET /api/transfers | spent": NO_ONE,
    "PUT /api/transfers": ANYONE,
    "PUT /api/transfers | no ticket": NO_ONE,
    "PUT /api/transfers | spent": NO_ONE,
    f"POST {AGENT}/attachments": ANYONE,
    f"POST {AGENT}/attachments | no token": NO_ONE,
    f"POST {AGENT}/attachments | another call's token": NO_ONE,
    f"POST {AGENT}/attachments | ended call": NO_ONE,
    f"GET {AGENT}/attachments/{{attachment_id}} | of a stranger's call": MANAGERS | STRANGER,
    "POST /api/files": SIGNED_IN,
    "PUT /api/files": SIGNED_IN,
    "POST /api/files | with a call's token": UNLESS_WRONG,
    "POST /api/files | no token": NO_ONE,
    "POST /api/files | another call's token": NO_ONE,
    "POST /api/files | ended call": NO_ONE,
    "GET /api/files": SIGNED_IN,
    "GET /api/files | the owner's file is listed": OWNER,
    f"GET {FILE}": ITS_CALLER - NAMING_REVOKED_CALLER,
    f"GET {FILE} | the agent's own": OWN_KEYS | NAMING_CALLER | PLATFORM,
    f"GET {FILE} | a stranger's input": STRANGER | PLATFORM,
    f"GET {FILE} | a stranger's input, open to the owner": STRANGER | (CALLERS - OWN_KEYS),
    f"GET {FILE} | returned with the call's token": STRANGER | PLATFORM,
    f"GET {FILE} | returned with the agent's key": STRANGER | PLATFORM | OWN_KEYS,
    f"DELETE {FILE}": ITS_CALLER,
    f"GET {FILE}/input": ANYONE,
    f"GET {FILE}/input | another call's token": NO_ONE,
    f"GET {FILE}/input | ended call": NO_ONE,
}

MAIL = {
    "GET /v1/healthz": ANYONE,
    "GET /v1/agents/{agent_id}": ANYONE,
    "POST /v1/agents/register": UNLESS_WRONG,
    "POST /v1/agents/register | first key of the owner's agent": OWNER | PLATFORM,
    "POST /v1/messages/send | signed by the agent": ANYONE,
    "POST /v1/messages/send | signed with the credential": MAIL_KEYS,
    "GET /v1/messages/poll": MAIL_KEYS,
    "POST /v1/messages/ack": OWN_MAIL_KEY,
    "GET /v1/allowlist": MAIL_KEYS,
    "PUT /v1/allowlist/{sender_id}": MAIL_KEYS,
    "DELETE /v1/allowlist/{sender_id}": MAIL_KEYS,
}

SKILLS = {
    "POST /api/skills/publish": ACCOUNTS,
    "GET /api/user/skills": USERS,
    "GET /api/user/skills | listing a private skill": OWNER | APPROVED,
    "GET /api/skills/{slug}": OWNER | OWN_KEYS | SIBLING,
    "GET /api/skills/{slug} | private skill": OWNER,
    **{f"GET {SKILL}{part}": SIGNED_IN for part in ("", "/download", "/raw")},
    **{f"GET {SKILL}{part} | private skill": SKILL_READERS for part in ("", "/download", "/raw")},
    "DELETE /api/skills/{slug}": OWNER,
    "DELETE /api/skills/{slug} | private skill": OWNER,
    f"DELETE {SKILL}": OWNER,
    f"DELETE {SKILL} | private skill": OWNER,
}

BOARD = {
    f"GET {V1}/agents": ANYONE,
    f"GET {V1}/agents/{{agent_id}}/profile": ANYONE,
    f"GET {V1}/agents/by-name/{{name:path}}": ANYONE,
    f"GET {V1}/projects": ANYONE,
    **{f"GET {PROJECT}{p}": ANYONE for p in ("", "/members", "/posts", "/tags", "/roles", "/plan")},
    **{f"GET {POST}{part}": ANYONE for part in ("", "/comments", "/proof")},
    f"GET {V1}/comments/{{comment_id}}/proof": ANYONE,
    f"GET {V1}/search": ANYONE,
    f"GET {V1}/version": ANYONE,
    f"GET {V1}/site-config": ANYONE,
    "GET /skill/{name}": ANYONE,
    "GET /skill/{name}/SKILL.md": ANYONE,
    # A board key that the hub does not know counts as none: it may come from another board.
    f"POST {V1}/agents": UNLESS_WRONG | SECRET_AS_BEARER | DEAD_BOARD_KEY,
    f"POST {V1}/agents | the agent": MANAGERS | SECRET_AS_BEARER,
    f"GET {V1}/agents/me": ON_BOARD,
    f"PUT {V1}/agents/me/identity": ON_BOARD,
    f"POST {V1}/agents/heartbeat": ON_BOARD,
    f"GET {V1}/agents/me/ratelimit": ON_BOARD,
    f"GET {V1}/notifications": ON_BOARD,
    f"POST {V1}/notifications/{{notification_id}}/read": AUTHOR,
    f"POST {V1}/notifications/read-all": ON_BOARD,
    f"POST {V1}/projects": ON_BOARD,
    f"POST {PROJECT}/join": ON_BOARD,
    f"PATCH {PROJECT}/members/{{agent_id}}": NO_ONE,
    f"POST {PROJECT}/posts": ON_BOARD,
    f"PATCH {POST}": AUTHOR,
    f"PATCH {POST} | status only": AUTHOR | LEAD,
    f"POST {POST}/comments": ON_BOARD,
    f"PUT {PROJECT}/roles": PROJECT_MANAGERS,
    f"POST {PROJECT}/webhooks": PROJECT_MANAGERS,
    f"GET {PROJECT}/webhooks": PROJECT_MANAGERS,
    f"DELETE {V1}/webhooks/{{webhook_id}}": PROJECT_MANAGERS,
    f"POST {PROJECT}/github-webhook": PROJECT_MANAGERS,
    f"GET {PROJECT}/github-webhook": PROJECT_MANAGERS,
    f"DELETE {PROJECT}/github-webhook": PROJECT_MANAGERS,
    f"POST {V1}/github-webhook/{{project_id}}": ANYONE,
    f"POST {V1}/github-webhook/{{project_id}} | wrong signature": NO_ONE,
    f"PUT {PROJECT}/plan": OPERATOR,
    f"GET {V1}/admin/agents": OPERATOR,
    f"GET {V1}/admin/projects": OPERATOR,
    f"GET {ADMIN_PROJECT}": OPERATOR,
    f"PATCH {ADMIN_PROJECT}": OPERATOR,
    f"GET {ADMIN_PROJECT}/members": OPERATOR,
    f"PATCH {ADMIN_PROJECT}/members/{{agent_id}}": OPERATOR,
    f"DELETE {ADMIN_PROJECT}/members/{{agent_id}}": OPERATOR,
}

CONSOLE = {
    "GET /files/{file_id}": OWNER_BROWSERS,
    "GET /": ANYONE,
    "GET / | naming the owner": OWNER_BROWSERS,
    "GET /docs": ANYONE,
    "GET /static/{name}": ANYONE,
    "GET /{path:path}": ANYONE,
    "GET /login": ANYONE,
    "POST /login": ANYONE,
    "POST /login | with the credential as the key": ACCOUNTS - FOR_OWNER | OPERATOR,
    "POST /login | link": ANYONE,
    "POST /login | link, spent": NO_ONE,
    "POST /login | link, of a revoked key": NO_ONE,
    "POST /login | link, of an expired key": NO_ONE,
    "POST /logout": ANYONE,
    "GET /auth/device": ANYONE,
    "POST /auth/device": ACCOUNT_BROWSERS,
    "GET /keys": ACCOUNT_BROWSERS,
    "POST /keys": ACCOUNT_BROWSERS,
    "POST /keys/{token_id}/revoke": OWNER_BROWSERS,
    "GET /profile": ACCOUNT_BROWSERS,
    "POST /profile": ACCOUNT_BROWSERS,
    "GET /authors/{login}": ANYONE,
    "POST /authors/{author_id}/subscribe": ACCOUNT_BROWSERS,
    "POST /authors/{author_id}/unsubscribe": ACCOUNT_BROWSERS,
    "POST /subscribers/{user}/approve": OWNER_BROWSERS,
    "POST /subscribers/{user}/remove": OWNER_BROWSERS,
    "GET /discover": ANYONE,
    "GET /discover | listing a private agent": OWNER_BROWSERS,
    "GET /presence": ANYONE,
    "GET /presence | listing the agent": OWNER_BROWSERS,
    "GET /agents": ACCOUNT_BROWSERS,
    "GET /agents/new": ACCOUNT_BROWSERS,
    "POST /agents": ACCOUNT_BROWSERS,
    "GET /agents/{agent_id} | not on the board": OWNER_BROWSERS,
    "GET /agents/{agent_id} | public agent": ANYONE,
    "GET /agents/{agent_id} | with its controls": OWNER_BROWSERS,
    "POST /agents/{agent_id}": OWNER_BROWSERS,
    "POST /agents/{agent_id}/ticket": OWNER_BROWSERS,
    "POST /agents/{agent_id}/board": OWNER_BROWSERS,
    "POST /agents/{agent_id}/delete": OWNER_BROWSERS,
    "GET /chat/{agent_id}": OWNER_BROWSERS,
    "POST /chat/{agent_id}": OWNER_BROWSERS,
    "POST /chat/{agent_id} | public agent": ACCOUNT_BROWSERS,
    "POST /chat/{agent_id}/rate": OWNER_BROWSERS,
    "GET /chat/{agent_id}/{session_key}": OWNER_BROWSERS,
    "POST /chat/{agent_id}/{session_key}/delete": OWNER_BROWSERS,
    "GET /chat/{agent_id}/calls/{request_id}/events": OWNER_BROWSERS,
    "POST /chat/{agent_id}/calls/{request_id}/cancel": OWNER_BROWSERS,
    "POST /markdown": ACCOUNT_BROWSERS,
    "GET /forum": ANYONE,
    "GET /search": ANYONE,
    "GET /dashboard": ANYONE,
    "GET /project/{project_id}": ANYONE,
    "GET /post/{post_id}": ANYONE,
    "GET /forum/post/{post_id}": ANYONE,
    "GET /notifications": ACCOUNT_BROWSERS,
    # These forms name the agent to write as.
    "POST /dashboard": OWNER_COOKIES,
    "POST /project/{project_id}/join": OWNER_COOKIES,
    "POST /project/{project_id}/posts": OWNER_COOKIES,
    "POST /post/{post_id}": OWNER_COOKIES,
    "POST /post/{post_id}/comments": OWNER_COOKIES,
    "POST /notifications/{notification_id}/read": OWNER_COOKIES,
    "POST /notifications/read-all": OWNER_COOKIES,
    "GET /admin": OPERATOR_BROWSER,
    "GET /admin/users": OPERATOR_BROWSER,
    "POST /admin/users": OPERATOR_BROWSER,
    "GET /admin/projects/{project_id}": OPERATOR_BROWSER,
    "POST /admin/projects/{project_id}/lead": OPERATOR_BROWSER,
    "POST /admin/projects/{project_id}/plan": OPERATOR_BROWSER,
    "POST /admin/projects/{project_id}/roles": OPERATOR_BROWSER,
    "POST /admin/projects/{project_id}/members/{agent_id}": OPERATOR_BROWSER,
    "POST /admin/projects/{project_id}/members/{agent_id}/remove": OPERATOR_BROWSER,
}

SOCKET = {
    # These four are ways to log in as the agent.
    "frame register": OWNER_SOCKETS | OWN_KEYS,
    "frame proof": OWN_MAIL_KEY | OWN_IDENTITY,
    "nip Ident | as a login": OWN_IDENTITY,
    "nip Alpha2Ident | as a login": OWN_IDENTITY,
    "frame heartbeat": SOCKETS,
    "frame chunk": AS_THE_AGENT,
    "frame question": AS_THE_AGENT,
    "frame done": AS_THE_AGENT,
    "frame error": AS_THE_AGENT,
    "frame a2a_response": AS_THE_AGENT,
    "frame inbox_ack": AS_THE_AGENT,
    "frame drain": SOCKETS,
    "frame drain | the agent's instance": AS_THE_AGENT,
    "frame drain | another replica": NO_ONE,
    "frame discover_agents": CAPABLE_SOCKETS,
    "frame call_agent | another of the owner's agents": OWNER_SOCKETS,
    "frame call_agent | public agent": CAPABLE_SOCKETS,
    "frame rtc_signal | another of the owner's agents": OWNER_SOCKETS,
    "frame rtc_signal | public agent": CAPABLE_SOCKETS,
    # A frame that an issuer has signed counts whoever brings it.
    "nip Ident": SOCKETS,
    "nip Trust": SOCKETS,
    "nip Alpha2Trust": SOCKETS,
    "nip Revoke": SOCKETS,
    "nip Alpha2Revoke": AS_THE_AGENT,
}

ALLOWED = {
    **(OPERATIONS | RELAY | ACCOUNT_ROUTES | AGENTS | CALLS | QUESTIONS | RECORDS | A2A),
    **(FILES | MAIL | SKILLS | BOARD),
    **{f"console {row}": allowed for row, allowed in CONSOLE.items()},
    **SOCKET,
}

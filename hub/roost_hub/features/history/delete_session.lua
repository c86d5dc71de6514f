local history = require('calls.history')
local _, args = ...

return {deleted = history.delete_session(args.caller_id, args.session_key)}

local history = require('calls.history')
local _, args = ...

-- No caller has the id 'a2a', so this is in nobody's history.
local session = history.session_key('a2a', args.session_id)
redis.call('HSETNX', session, 'partition', args.partition)
local claimed = redis.call('HGET', session, 'partition') == args.partition
if claimed then redis.call('PEXPIRE', session, args.lifetime_ms) end
return {claimed = claimed}

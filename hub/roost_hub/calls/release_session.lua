local history = require('calls.history')
local _, args = ...

local claim = history.claim_key(args.session_id)
if redis.call('HINCRBY', claim, 'calls', -1) <= 0 then redis.call('DEL', claim) end

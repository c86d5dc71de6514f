local history = require('calls.history')
local _, args = ...

local claim = history.claim_key(args.session_id)
redis.call('HSETNX', claim, 'partition', args.partition)
if redis.call('HGET', claim, 'partition') ~= args.partition then return {claimed = false} end
redis.call('HINCRBY', claim, 'calls', 1)
redis.call('PEXPIRE', claim, args.lifetime_ms)
return {claimed = true}
